"""`Crosstab`, the object that users hold."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from nonprobpy.banner.html import as_html
from nonprobpy.banner.layout import Banner, arranged
from nonprobpy.banner.plot import plot
from nonprobpy.banner.text import as_text
from nonprobpy.banner.workbook import write_workbook
from nonprobpy.errors import InputError, suggestion
from nonprobpy.support.arguments import strict_keywords
from nonprobpy.support.stored_form import Form, reduced, restores


class Crosstab:
    """What `crosstab` returns: a banner table, with questions down and groups across.

    It prints, and displays in a notebook, with weighted percentages or means, the bases, and a
    p-value for each variable. A group that is higher or lower than everybody else is marked. A cell
    whose effective base is under 30 has a star, and is never marked. Only nobody is 0% and only
    everybody 100%: other shares that would round to these read ``<1%`` and ``>99%``.

    Of a long questionnaire only the start is displayed. `table` and `to_excel` have all of it.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> data = npp.datasets.simulate(seed=1)
    >>> fit = npp.nonprob(data.nonprob, "~ age + web", design=data.design)
    >>> tables = fit.crosstab("~ edu + income", by="~ sex")
    >>> tables
    Banner table: 2 questions by 2 groups
    ...
    """

    def __init__(
        self,
        table: pd.DataFrame,
        tests: pd.DataFrame,
        labels: Mapping[str, str],
        alpha: float,
        where: str | None,
        refitted: Sequence[str] = (),
        is_modelled: bool = False,
    ) -> None:
        """`refitted` names the questions whose weights were fitted on those who answered."""
        self._table, self._tests = table.reset_index(drop=True), tests.reset_index(drop=True)
        self._labels, self._alpha, self._where = dict(labels), float(alpha), where
        self._refitted, self._is_modelled = list(refitted), is_modelled

    @property
    def table(self) -> pd.DataFrame:
        """The figures, with a row for each answer in each group.

        Returns
        -------
        DataFrame
            A copy. `question`, `answer`, `by` and `group` name the cell: the total's `by` and
            `group` are ``"(all)"``, and a numeric question's `answer` is ``"mean"``. It has an
            `estimate`, `SE`, `lower_bound` and `upper_bound`, on 0 to 1 where `is_share`. `n`
            counts those in the group who answered, `effective_n` is their size by Kish's formula,
            and `is_thin` says that this is under 30. `mark` is ``"higher"`` or ``"lower"`` if the
            group differs from everybody else, and otherwise empty. `interval` and `df` say which
            kind of interval the cell has.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", design=data.design)
        >>> tables = fit.crosstab("~ edu + income", by="~ sex")
        >>> tables.table.query("question == 'income'")["group"].tolist()
        ['(all)', 'f', 'm']
        """
        return self._table.copy()

    @property
    def tests(self) -> pd.DataFrame:
        """Whether each question's answers differ between the groups of each variable.

        Returns
        -------
        DataFrame
            A copy, with `question`, `by`, `F`, `df1`, `df2` and `p_value`. The test is Rao and
            Scott's for a categorical question, and Wald's of equal means for a numeric one.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", design=data.design)
        >>> tables = fit.crosstab("~ edu + income", by="~ sex")
        >>> tables.tests[["question", "by"]]
          question   by
        0      edu  sex
        1   income  sex
        """
        return self._tests.copy()

    @cached_property
    def _banner(self) -> Banner:
        settings = self._alpha, self._where, self._refitted, self._is_modelled
        return arranged(self._table, self._tests, self._labels, *settings)

    @strict_keywords
    def plot(self, question: str | None = None, ax: Any = None) -> Any:
        """Draw one question's estimates and intervals, for all its answers and groups.

        They share one axis. The longer of the two lists, answers or groups, runs down the side, and
        the other is in the legend.

        Parameters
        ----------
        question : str, optional
            The name of its column; by default the first.
        ax : Axes, optional
            Where to draw; by default in a new figure, which is as tall as the labels need.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", design=data.design)
        >>> tables = fit.crosstab("~ edu + income", by="~ sex")
        >>> from matplotlib.figure import Figure
        >>> tables.plot("edu", ax=Figure(layout="constrained").subplots()).get_xlabel()
        'Weighted share'
        """
        questions = {each.name: each for each in self._banner.questions}
        name = next(iter(questions)) if question is None else question
        if not isinstance(name, str):
            raise InputError(f"question must be one column's name, not a {type(name).__name__}.")
        if name not in questions:
            raise InputError(f"There is no question {name!r}. {suggestion(name, questions)}")
        return plot(self._banner, questions[name], ax)

    @strict_keywords
    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write all the tables as a formatted workbook.

        The sheet Contents has the key, and a link to each question. Tables has the questions under
        one frozen banner, set up for printing; its figures are unrounded numbers, with the marks in
        their formats. Figures and Tests hold `table` and `tests`.

        The file is written whole or not at all, and never over one that `read_data` has read.

        Parameters
        ----------
        path : str or path
            A name that ends in ``.xlsx``. Any other file of that name is replaced.

        Examples
        --------
        >>> import nonprobpy as npp
        >>> data = npp.datasets.simulate(seed=1)
        >>> fit = npp.nonprob(data.nonprob, "~ age + web", design=data.design)
        >>> tables = fit.crosstab("~ edu + income", by="~ sex")
        >>> import pathlib, tempfile
        >>> import openpyxl
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tables.to_excel(path := pathlib.Path(folder, "tables.xlsx"))
        ...     openpyxl.load_workbook(path).sheetnames
        ['Contents', 'Tables', 'Figures', 'Tests']
        """
        write_workbook(self._banner, self._table, self._tests, path)

    def __repr__(self) -> str:
        return as_text(self._banner)

    def _repr_html_(self) -> str:
        return as_html(self._banner)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(
            "crosstab",
            table=self._table,
            tests=self._tests,
            labels=self._labels,
            alpha=self._alpha,
            where=self._where,
            refitted=self._refitted,
            is_modelled=self._is_modelled,
        )


@restores("crosstab")
def _restored(form: Form) -> Crosstab:
    names = "table", "tests", "labels", "alpha", "where", "refitted", "is_modelled"
    return Crosstab(**{name: form[name] for name in names if name in form})
