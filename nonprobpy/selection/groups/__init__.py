"""Propensities that are constant within groups. The methods differ in how they form the groups.

They are `Groups` (poststratification.py), `Frank` (frank.py) and `Tree` (tree.py). Once the groups
are formed, group_fit.py gives the weights and their influence. bands.py adds the variance from a
ranking, and leaf_fit.py that from the choice of a guarded tree's leaves.
"""
