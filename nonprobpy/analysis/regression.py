"""The object that `regress` returns."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from nonprobpy.analysis.f_tests import Wald
from nonprobpy.errors import InputError, listing, suggestion
from nonprobpy.formulas.formula import is_name_list, parse_terms
from nonprobpy.numerics.arrays import Floats
from nonprobpy.support.arguments import strict_keywords
from nonprobpy.support.display import html_table, number, resolution
from nonprobpy.support.stored_form import Form, reduced, restores

_TITLE = "Weighted Regression Results"


class Regression:
    """A weighted regression. It prints its summary.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> data = npp.datasets.simulate(seed=1)
    >>> fit = npp.nonprob(data.nonprob, "~ age + edu + web", design=data.design)
    >>> fit.regress("income ~ age + sex")
                             Weighted Regression Results
    =============================================================================
    Dep. Variable:     income
    Family:            gaussian
    Link Function:     identity
    No. Observations:  1,979
    Effective size:    1,002
    R-squared:         0.041
    Weights:           logit (mle)
    Covariance Type:   analytic
    =============================================================================
                      coef    std err          t      P>|t|     [0.025     0.975]
    -----------------------------------------------------------------------------
    (Intercept)    35.4229     0.7123     49.728      0.000    34.0268    36.8191
    age             0.0535     0.0140      3.821      0.000     0.0251     0.0819
    sexm            2.7633     0.5410      5.108      0.000     1.7030     3.8236
    =============================================================================
    """

    def __init__(
        self,
        facts: dict[str, str],
        table: pd.DataFrame,
        covariance: Floats,
        terms: list[list[str]],
        wald: Wald,
        alpha: float,
    ) -> None:
        """`terms` has the sorted variables of each coefficient's term."""
        self._facts, self._table, self._covariance = facts, table, covariance
        self._terms, self._wald, self._alpha = terms, wald, alpha

    @property
    def table(self) -> pd.DataFrame:
        """The coefficients, by R's names.

        Returns
        -------
        DataFrame
            `estimate`, `SE`, `lower_bound`, `upper_bound`, the `p_value` against zero, and the
            degrees of freedom, `df`, which are infinite for a normal interval.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + edu + web", design=data.design)
        >>> fit.regress("votes ~ age + sex", family="binomial").table.round(3)
                     estimate     SE  lower_bound  upper_bound  p_value   df
        (Intercept)    -0.877  0.176       -1.223       -0.531    0.000  inf
        age             0.024  0.004        0.016        0.031    0.000  inf
        sexm           -0.048  0.132       -0.307        0.212    0.719  inf
        """
        return self._table.copy()

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients.

        Returns
        -------
        DataFrame
            With a row and a column for each coefficient.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + edu + web", design=data.design)
        >>> fit.regress("income ~ sex").vcov().round(3)
                     (Intercept)   sexm
        (Intercept)        0.215 -0.165
        sexm              -0.165  0.292
        """
        return pd.DataFrame(self._covariance.copy(), self._table.index, self._table.index)

    @strict_keywords
    def test(self, terms: Any) -> pd.Series:
        """Wald's test that all the coefficients of some terms are zero.

        Parameters
        ----------
        terms : str or list of str
            Terms of the formula, such as ``"edu"`` or ``"sex + sex:age"``; or coefficients' names.

        Returns
        -------
        Series
            `F`, its degrees of freedom `df1` and `df2`, and the `p_value`.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + edu + web", design=data.design)
        >>> fit.regress("votes ~ age + edu", family="binomial").test("edu").round(3)
        F           26.246
        df1          2.000
        df2        214.322
        p_value      0.000
        dtype: float64
        """
        parts = terms if is_name_list(terms) else [terms]
        figures = sorted({figure for part in parts for figure in self._figures_of(part)})
        if len(unknown := self._table.index[figures][self._table["SE"].iloc[figures].isna()]):
            raise InputError(
                f"{listing(unknown)} has no standard error, so it cannot be tested. After "
                "separation, merge small levels; after se=False, use fit.update(se=True)."
            )
        found = self._wald.test(figures, np.eye(len(figures)), len(self._table))
        if np.isnan(found.F):
            raise InputError(
                f"The variance rests on too few rows or clusters to test {len(figures)} "
                "coefficients at once, or is zero. Test fewer, or merge small levels."
            )
        return pd.Series(vars(found))

    def _figures_of(self, text: Any) -> list[int]:
        """By the name of a variable or a coefficient, or else by a formula of terms."""
        if isinstance(text, str) and (
            found := self._of_term([text]) or self._of_term([f"`{text}`"])
        ):
            return found
        if isinstance(text, str) and text in self._table.index:
            return [self._table.index.get_loc(text)]
        known = dict.fromkeys(":".join(term) for term in self._terms if term)
        wanted = [sorted(map(str, term)) for term in parse_terms(text, "formula").terms]
        for term in wanted or [[text]]:
            if not self._of_term(term):
                label = ":".join(term)
                raise InputError(f"The model has no term {label!r}. {suggestion(label, known)}")
        return [figure for term in wanted for figure in self._of_term(term)]

    def _of_term(self, variables: list[str]) -> list[int]:
        return [figure for figure, term in enumerate(self._terms) if term == variables]

    def _shown(self) -> pd.DataFrame:
        rows = []
        for value, error, lower, upper, p_value in self._table.iloc[:, :5].to_numpy():
            scale = resolution(value, error)
            figures = [number(each, scale) for each in (value, error, lower, upper)]
            ratio = np.nan if np.isnan(p_value) or not error else value / error
            rows.append([*figures[:2], f"{ratio:z.3f}", f"{p_value:.3f}", *figures[2:]])
        bounds = [f"[{self._alpha / 2:g}", f"{1 - self._alpha / 2:g}]"]
        return pd.DataFrame(rows, self._table.index, ["coef", "std err", "t", "P>|t|", *bounds])

    def __repr__(self) -> str:
        head, *rows = self._shown().to_string(col_space=10).splitlines()
        facts = [f"{label + ':':<19}{text}" for label, text in self._facts.items()]
        double, single = "=" * len(head), "-" * len(head)
        title = _TITLE.center(len(head)).rstrip()
        return "\n".join([title, double, *facts, double, head, single, *rows, double])

    def _repr_html_(self) -> str:
        facts = html_table(pd.Series(self._facts).to_frame(), header=False)
        return f"<div><strong>{escape(_TITLE)}</strong>{facts}{html_table(self._shown())}</div>"

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(
            "regression",
            facts=self._facts,
            table=self._table,
            covariance=self._covariance,
            terms=self._terms,
            wald=dict(vars(self._wald)),
            alpha=self._alpha,
        )


@restores("regression")
def _restored(form: Form) -> Regression:
    plain = {name: form[name] for name in ("facts", "table", "covariance", "terms", "alpha")}
    return Regression(**plain, wald=Wald(**form["wald"]))
