"""Mass imputation from model matrices, as in section 5 of Chrostowski et al."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.api import nonprob
from nonprobpy.design import Design, read_design, with_columns
from nonprobpy.errors import InputError, listing
from nonprobpy.formulas.encoding import INTERCEPT
from nonprobpy.results.matrix_result import MatrixResult, as_matrix_result
from nonprobpy.support.arguments import check_keywords

_OPTIONS = (
    "svydesign", "family_outcome", "case_weights", "pop_size", "na_action", "control_outcome",
    "control_inference", "start_outcome", "se", "seed", "verbose", "missing_target",
    "weights", "pop_totals",
)  # fmt: skip


def method_glm(
    y_nons: Any, X_nons: Any, X_rand: Any = None, design: Any = None, **options: Any
) -> MatrixResult:
    """Mass imputation by a GLM, from model matrices.

    Parameters
    ----------
    y_nons : array
        The target in the non-probability sample.
    X_nons, X_rand : array or DataFrame
        The same columns for that sample and for the rows of ``design.data``, in their order. They
        are used as they are, so include a column of ones for an intercept.
    design : Design
        The reference; `svydesign` is R's name for it.
    **options
        The arguments of `nonprob` that concern mass imputation, such as `family_outcome`.
        `weights` is R's name for `case_weights`. `pop_totals`, with a total for each column, can
        take the place of `X_rand` and the design.

    Returns
    -------
    NonprobResult
        With the target `y`. It prints in one line.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> panel, survey = npp.datasets.load_panel(), npp.datasets.load_survey()
    >>> X_nons, X_rand = (frame[["age", "web"]].assign(one=1) for frame in (panel, survey))
    >>> npp.method_glm(panel["spend"], X_nons, X_rand, npp.svydesign(data=survey, weights="weight"))
    Mass imputation model (GLM approach). Estimated mean: 66.8493 (se: 0.5393)
    """
    return _impute("glm", y_nons, X_nons, X_rand, design, options)


def method_nn(
    y_nons: Any, X_nons: Any, X_rand: Any = None, design: Any = None, **options: Any
) -> MatrixResult:
    """Mass imputation by nearest neighbours, from model matrices.

    Parameters
    ----------
    y_nons, X_nons, X_rand, design, **options
        As in `method_glm`.

    Returns
    -------
    NonprobResult
        With the target `y`. It prints in one line.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> data = npp.datasets.simulate(seed=1)
    >>> X_nons, X_rand = (frame[["web"]].assign(one=1) for frame in data[1:])
    >>> npp.method_nn(data.nonprob["income"], X_nons, X_rand, data.design)
    Mass imputation model (NN approach). Estimated mean: 39.3776 (se: 0.2670)
    """
    return _impute("nn", y_nons, X_nons, X_rand, design, options)


def method_pmm(
    y_nons: Any, X_nons: Any, X_rand: Any = None, design: Any = None, **options: Any
) -> MatrixResult:
    """Mass imputation by predictive mean matching, from model matrices.

    Parameters
    ----------
    y_nons, X_nons, X_rand, design, **options
        As in `method_glm`.

    Returns
    -------
    NonprobResult
        With the target `y`. It prints in one line.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> data = npp.datasets.simulate(seed=1)
    >>> X_nons, X_rand = (frame[["age", "web"]].assign(one=1) for frame in data[1:])
    >>> npp.method_pmm(data.nonprob["income"], X_nons, X_rand, data.design)
    Mass imputation model (PMM approach). Estimated mean: 40.4161 (se: 0.2436)
    """
    return _impute("pmm", y_nons, X_nons, X_rand, design, options)


def method_npar(
    y_nons: Any, X_nons: Any, X_rand: Any = None, design: Any = None, **options: Any
) -> MatrixResult:
    """Mass imputation by local smoothing, from model matrices.

    Parameters
    ----------
    y_nons, X_nons, X_rand, design, **options
        As in `method_glm`.

    Returns
    -------
    NonprobResult
        With the target `y`. It prints in one line.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> data = npp.datasets.simulate(seed=1)
    >>> X_nons, X_rand = (frame[["web"]].assign(one=1) for frame in data[1:])
    >>> npp.method_npar(data.nonprob["income"], X_nons, X_rand, data.design)
    Mass imputation model (NPAR approach). Estimated mean: 39.4666 (se: 0.2569)
    """
    return _impute("npar", y_nons, X_nons, X_rand, design, options)


def _impute(
    method: str, y_nons: Any, X_nons: Any, X_rand: Any, design: Any, options: dict[str, Any]
) -> MatrixResult:
    check_keywords(f"method_{method}", options, _OPTIONS)
    designs = [each for each in (design, options.pop("svydesign", None)) if each is not None]
    totals = options.pop("pop_totals", None)
    if len(designs) + (totals is not None) != 1 or (X_rand is None) == bool(designs):
        raise InputError(
            "Give one design, from svydesign() or census(), with X_rand; or pop_totals."
        )
    if (weights := options.pop("weights", None)) is not None:
        if options.get("case_weights") is not None:
            raise InputError("weights is R's name for case_weights. Give only one of the two.")
        options["case_weights"] = weights
    values, sampled = _frame(y_nons, "y_nons"), _frame(X_nons, "X_nons")
    if values.shape != (len(sampled), 1):
        raise InputError("y_nons needs one value for each row of X_nons.")
    _check_order(y_nons, X_nons, "y_nons and X_nons")
    ones = [name for name in sampled if (sampled[name] == 1).all()]
    if designs:
        design = read_design(designs[0])
        reference = _reference_rows(X_rand, X_nons, sampled, design)
        ones = [name for name in ones if (reference[name] == 1).all()]
        options["design"] = with_columns(design, reference)
    else:
        options["pop_totals"] = _named_totals(totals, sampled, ones[:1])
    terms = ["1" if ones else "0", *(f"`{name}`" for name in sampled if name not in ones[:1])]
    data, outcome = sampled.assign(y=values.to_numpy()[:, 0]), f"y ~ {' + '.join(terms)}"
    return as_matrix_result(nonprob(data, outcome=outcome, method_outcome=method, **options))


def _reference_rows(
    X_rand: Any, X_nons: Any, sampled: pd.DataFrame, design: Design
) -> pd.DataFrame:
    """With the names and the order of the sample's columns."""
    reference = _frame(X_rand, "X_rand")
    both_named = all(hasattr(X, "columns") for X in (X_nons, X_rand))
    if sampled.shape[1] != reference.shape[1] or (both_named and set(sampled) != set(reference)):
        raise InputError("X_nons and X_rand must have the same columns.")
    if len(reference) != len(design.weights()):
        raise InputError("X_rand needs a row for each row of the design.")
    _check_order(X_rand, design.data, "X_rand and design.data")
    return reference[sampled.columns] if both_named else reference.set_axis(sampled.columns, axis=1)


def _named_totals(totals: Any, sampled: pd.DataFrame, intercept: list[str]) -> dict[str, Any]:
    """A total for each column: by name if the matrix has names, and otherwise in order."""
    given, names = pd.Series(totals), list(sampled)
    given = given.rename(str).rename({INTERCEPT: intercept[0]} if intercept else {})
    is_unnamed = names[0] == "x1" or not isinstance(totals, Mapping | pd.Series)
    if set(given.index) != set(names) and is_unnamed and len(given) == len(names):
        given = given.set_axis(names)
    if set(given.index) != set(names):
        raise InputError(f"pop_totals needs a total for each column of X_nons: {listing(names)}.")
    return {INTERCEPT if name in intercept else name: total for name, total in given.items()}


def _check_order(first: Any, second: Any, names: str) -> None:
    """Rows are paired by position, so labels in another order mean that one was sorted."""
    if not all(isinstance(rows, pd.Series | pd.DataFrame) for rows in (first, second)):
        return
    if not first.index.equals(second.index) and set(first.index) == set(second.index):
        raise InputError(
            f"{names} have the same row labels in different orders. Put them in one order with "
            ".loc, or use .to_numpy() to pair the rows by position."
        )


def _frame(matrix: Any, argument: str) -> pd.DataFrame:
    """Numbers, with column names that a formula can hold."""
    try:
        frame = pd.DataFrame(
            np.asarray(matrix, dtype=float),
            matrix.index if isinstance(matrix, pd.DataFrame) else None,
        )
    except (TypeError, ValueError):
        raise InputError(f"{argument} must be a vector or matrix of numbers.") from None
    names = [str(name) for name in getattr(matrix, "columns", ())]
    usable = len(set(names)) == frame.shape[1] and not any(
        "`" in n or n in ("y", "") for n in names
    )
    return frame.set_axis(names if usable else [f"x{k + 1}" for k in range(frame.shape[1])], axis=1)
