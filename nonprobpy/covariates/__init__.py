"""The variables of one formula in both samples, in the form that the models are fitted on.

building.py makes `Covariates` (base.py) from the samples' columns. It collapses equal rows into
cells (cells.py), fills any holes (filling.py), and makes the model matrices orthonormal (basis.py).
"""
