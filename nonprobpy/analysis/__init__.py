"""`estimate`, `contrast`, `crosstab` and `regress`, each written once for fits and designs.

They ask a `Source` (source.py) for a variable, in some groups, under a condition, and get estimates
with their covariance. A fit and a design differ only in how they answer.
"""
