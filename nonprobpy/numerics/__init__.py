"""Numerical building blocks: arrays in, arrays out. Nothing here knows of samples or designs.

Throughout, `matrix` is a model matrix X, `coordinates` are the coefficients of its columns, and
`eta` is the linear predictor, X times the coordinates.

newton.py is the solver. Most models state their equations with index_equations.py, from a link, a
family or a distance; many_roots.py solves those under many sets of row weights, and path.py under
penalties. neighbours.py, loess.py and learners.py give flexible predictions.
"""
