"""Model matrices of one frame, and of further rows, without a fit."""

import numpy as np
import pandas as pd

from nonprobpy.formulas.columns import Factor, as_factor
from nonprobpy.formulas.encoding import Encoding, evaluate_variables
from nonprobpy.formulas.formula import parse_terms
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.functions import Context
from nonprobpy.formulas.new_rows import variable_on_new_rows, with_fitted_levels
from nonprobpy.formulas.syntax import column_names


def model_matrix(text, frame, frequencies=None, functions=None, new=None):
    """On the rows of `frame`, or with its state on those of `new`."""
    table = Table(frame, "the data", functions)
    formula = parse_terms(text, "formula", table.names)
    columns = {name: table.column(name) for name in formula.columns}
    frequencies = np.ones(len(frame)) if frequencies is None else np.asarray(frequencies, float)
    variables = evaluate_variables(formula, columns, Context(frequencies))
    encoding, rows = Encoding.treatment(formula, variables), len(frame)
    if new is not None:
        further, rows = Table(new, "the new data"), len(new)
        for variable, like in variables.items():
            own = {name: further.column(name) for name in column_names(variable)}
            found = variable_on_new_rows(variable, columns, frequencies, own, further.name)
            if isinstance(like, Factor):
                found = with_fitted_levels(variable, as_factor(found), like, further.name)
            variables[variable] = found
    return pd.DataFrame(encoding.matrix(variables, rows), columns=encoding.names)
