"""Contingency tables of a target by small domains, for `fit.table`: Liu (2025), chapter 5.

A domain is one combination of the variables of `by`, and its population size is known.

domains.py   the domains, their sizes, and the sample's rows in each
ipf.py       the direct table, and the four by iterative proportional fitting
bayes.py     the two hierarchical models of a binary target
table.py     the intervals, and the frame that users get
"""
