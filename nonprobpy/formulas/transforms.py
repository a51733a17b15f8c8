"""The functions of a formula that centre, scale and make bases.

formulaic computes the columns wherever it has R's. It cannot count a row several times, so the
centres and knots that depend on frequencies are found here, and handed to it. It is imported late,
to keep `import nonprobpy` quick.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nonprobpy.errors import InputError
from nonprobpy.formulas.columns import Numeric
from nonprobpy.formulas.functions import (
    MAX_BASIS,
    Context,
    Value,
    check_within,
    finite,
    fixed_numbers,
    flag,
    numbers,
    whole_number,
)
from nonprobpy.numerics import bases
from nonprobpy.numerics.arrays import Floats, frequency_quantiles


def scale(
    context: Context, x: Value, center: Value = True, scale: Value = True, ddof: Value = 1.0
) -> Value:
    from formulaic import transforms

    values, lost_degrees = finite(x), whole_number(ddof, "ddof", least=0)
    if center is True:
        known, counts = context.learn(values)
        center = float(np.average(known, weights=counts))
    if scale is True:
        deviations, counts = context.learn(values - numbers(center))
        scale = float(np.sqrt(counts @ deviations**2 / (counts.sum() - lost_degrees))) or 1.0
    divisor = 1.0 if scale is False else numbers(scale)
    return Numeric(transforms.scale(values, center=numbers(center), scale=divisor))


def center(context: Context, x: Value) -> Value:
    return scale(context, x, scale=False)


def standardize(
    context: Context, x: Value, center: Value = True, rescale: Value = True, ddof: Value = 0.0
) -> Value:
    return scale(context, x, center, rescale, ddof)


def poly(context: Context, x: Value, degree: Value = 1.0, raw: Value = False) -> Value:
    from formulaic import transforms

    values, highest = finite(x), whole_number(degree, "degree")
    if flag(raw):
        return _basis(transforms.poly(values, highest, raw=True))
    known, _ = context.learn(values)
    if len(np.unique(known)) <= highest:
        raise InputError("the degree must be below the number of distinct values")
    # formulaic's are orthogonal only where every row counts once.
    return _basis(bases.orthogonal_polynomials(values, context.frequencies, highest))


def ns(
    context: Context,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    boundary_knots: Value | None = None,
) -> Value:
    values = finite(x)
    count = None if df is None else whole_number(df, "df") - 1
    ends = _ends(context, values, *_two_knots(boundary_knots))
    inner = _inner_knots(context, values, count, knots, ends)
    # formulaic's cr spans the same curves, but with other columns, and so other coefficients.
    return _basis(bases.natural_splines(values, inner, ends))


def bs(
    context: Context,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value = 3.0,
    boundary_knots: Value | None = None,
    *,
    include_intercept: Value = False,
    lower_bound: Value | None = None,
    upper_bound: Value | None = None,
) -> Value:
    from formulaic import transforms

    values, spline_degree = finite(x), whole_number(degree, "degree")
    is_complete = flag(include_intercept)
    least = spline_degree + is_complete
    count = None if df is None else whole_number(df, "df", least) - least
    if boundary_knots is None:
        ends = _ends(context, values, lower_bound, upper_bound)
        _check_within_ends(values, ends)
    elif lower_bound is None and upper_bound is None:
        ends = _ends(context, values, *_two_knots(boundary_knots))  # R goes on beyond these.
    else:
        raise InputError("give Boundary.knots or lower_bound and upper_bound, not both")
    columns = transforms.basis_spline(
        values,
        knots=_inner_knots(context, values, count, knots, ends),
        degree=spline_degree,
        include_intercept=is_complete,
        lower_bound=ends[0],
        upper_bound=ends[1],
        extrapolation="extend",
    )
    return _basis(_matrix(columns), sums_to_one=is_complete)


def cubic_spline(cyclic: bool) -> Callable[..., Value]:
    """Python's `cc` if `cyclic`, or else its `cr`."""

    def spline(
        context: Context,
        x: Value,
        df: Value | None = None,
        knots: Value | None = None,
        lower_bound: Value | None = None,
        upper_bound: Value | None = None,
        constraints: Value | None = None,
    ) -> Value:
        values, is_centred = finite(x), constraints is not None
        if is_centred and constraints != "center":
            raise InputError('constraints can only be "center"')
        if (df is None) == (knots is None):
            raise InputError("give either df or knots")
        ends = _ends(context, values, lower_bound, upper_bound)
        if cyclic and (lower_bound is None or upper_bound is None):  # The period is only a guess.
            _check_within_ends(values, ends)
        options = {"lower_bound": ends[0], "upper_bound": ends[1]}
        if df is None:
            options["knots"] = np.unique(_inner_knots(context, values, None, knots, ends))
            if not 1 <= len(options["knots"]) <= MAX_BASIS:
                raise InputError(f"it needs 1 to {MAX_BASIS} knots")
        else:
            # These knots are quantiles of the distinct values, so frequencies do not move them.
            state: dict[str, Any] = {}
            least = (2 if cyclic else 3) - is_centred  # For one inner knot.
            free_columns = whole_number(df, "df", least) + is_centred
            known, _ = context.learn(values)
            _cubic_columns(cyclic, np.unique(known), df=free_columns, _state=state, **options)
            options["knots"] = state["knots"][1:-1]
        if is_centred:
            known, counts = context.learn(values)
            options["constraints"] = np.average(_cubic_columns(cyclic, known, **options), 0, counts)
        return _basis(_cubic_columns(cyclic, values, **options), sums_to_one=not is_centred)

    return spline


def _cubic_columns(cyclic: bool, values: Floats, **options: Any) -> Floats:
    from formulaic import transforms

    spline = transforms.cyclic_cubic_spline if cyclic else transforms.natural_cubic_spline
    if "constraints" in options:
        options["constraints"] = np.atleast_2d(options["constraints"])
    try:
        return _matrix(spline(values, **options))
    except ValueError as error:
        raise InputError(f"{str(error).rstrip('.')}. Change df, the knots or the bounds") from None


def _matrix(columns: Mapping[int, Floats]) -> Floats:
    return np.column_stack(list(columns.values()))


def _basis(columns: Floats, sums_to_one: bool = False) -> Numeric:
    if columns.shape[1] == 1:
        return Numeric(columns[:, 0])
    suffixes = tuple(str(k + 1) for k in range(columns.shape[1]))
    return Numeric(columns, suffixes=suffixes, sums_to_one=sums_to_one)


def _two_knots(boundary_knots: Value | None) -> list[Any]:
    ends = [None, None] if boundary_knots is None else list(fixed_numbers(boundary_knots))
    if len(ends) != 2:
        raise InputError("it needs two different boundary knots")
    return ends


def _ends(context: Context, values: Floats, lower: Value | None, upper: Value | None) -> Floats:
    """The boundary knots. One that is not given is the smallest or the largest value."""
    low = context.learn(values)[0].min() if lower is None else lower
    high = context.learn(values)[0].max() if upper is None else upper
    ends = np.append(fixed_numbers(low), fixed_numbers(high))
    if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
        raise InputError("it needs two different boundary knots")
    return ends


def _check_within_ends(values: Floats, ends: Floats) -> None:
    remedy = "Give a lower_bound and an upper_bound that hold every value"
    check_within(values, ends[0], ends[1], "the spline's range", remedy)


def _inner_knots(
    context: Context, values: Floats, count: int | None, knots: Value | None, ends: Floats
) -> Floats:
    """The `knots` that were given, or `count` of them at quantiles, as in R."""
    if knots is not None and count is not None:
        raise InputError("give df or knots, not both")
    inner = np.array([]) if knots is None else np.sort(fixed_numbers(knots))
    if count:
        known, counts = context.learn(values)
        inside = (known >= ends[0]) & (known <= ends[1])
        if inside.any():
            shares = np.arange(1, count + 1) / (count + 1)
            inner = frequency_quantiles(known[inside], counts[inside], shares)
    if not ((inner > ends[0]) & (inner < ends[1])).all():
        raise InputError("a knot lies on or beyond the boundary; lower df or give other knots")
    return inner
