"""From a user's frames and formulas to columns and model matrices, by R's rules.

frames.py holds a frame from any library, and columns.py reduces each of its columns to `Numeric` or
`Factor`. A formula then goes through these steps:

    syntax.py      the text is parsed into a tree, and never run
    calls.py       its calls are checked, against catalogue.py and the user's functions in names.py
    formula.py     the tree is expanded into terms: `a * b` becomes a, b and a:b
    evaluation.py  each variable, such as `log(age)`, is computed from the columns
    encoding.py    the variables become the columns of a model matrix; or answers.py, a target
    new_rows.py    the same variables are computed on further rows, with the fit's state
"""
