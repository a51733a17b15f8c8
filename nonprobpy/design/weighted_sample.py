"""A design as `regress` and `crosstab` see it.

A figure varies as the total of its derivatives does; or, with replicate weights, it is computed
again under each. Intervals are Student's, or Wilson's for a share, on the degrees of freedom of
the clusters that hold the figure's rows.
"""

from typing import Any

import numpy as np

from nonprobpy.analysis.f_tests import residual_df
from nonprobpy.analysis.replication import replicated
from nonprobpy.analysis.statistic import Statistic
from nonprobpy.analysis.weighted_sample import Answers, Inference, WeightedRows, WeightedSample
from nonprobpy.design.reference import Reference
from nonprobpy.design.replicates import replicate_covariance
from nonprobpy.errors import InputError, counted, warn
from nonprobpy.inputs.answers import read_answers
from nonprobpy.inputs.doubtful_answers import warn_of_doubtful_answers
from nonprobpy.inputs.formula import plain_label
from nonprobpy.inputs.rows import incomplete_rows
from nonprobpy.inputs.syntax import Node, column_names
from nonprobpy.intervals import Estimate, SmallSample
from nonprobpy.numerics.arrays import Floats, Ints

_ALPHA = 0.05


class DesignSample(WeightedSample):
    def __init__(self, design: Reference, where: Any) -> None:
        super().__init__(design.table, design.rows, design.frequencies, _ALPHA, where)
        self._weighted = _DesignRows(design)

    def answers(self, variable: Node) -> Answers:
        name, needed = plain_label(variable), column_names(variable)
        everyone = np.ones(len(self.all_rows), dtype=bool)
        missing, _ = incomplete_rows(self.columns(needed, self.all_rows), everyone)
        answered = self.all_rows[~missing]
        among = np.flatnonzero(np.isin(answered, self.rows))
        if not len(among):
            raise InputError(f"{name} is missing in every row of the design.")
        if blank := len(self.rows) - len(among):
            warn(
                f"{name} is missing in {counted(blank, 'row')}. The figures describe those who "
                "answered."
            )
        warn_of_doubtful_answers(variable, self.table, self.all_rows, self.rows)
        columns, frequencies = self.columns(needed, answered), self.frequencies[answered]
        values = read_answers(variable, columns, frequencies, among=among)
        return Answers(self._weighted, np.flatnonzero(~missing)[among], values)


class _DesignRows(WeightedRows):
    def __init__(self, design: Reference) -> None:
        self._design, self.rows = design, design.rows
        self.frequencies, self.weights = design.frequencies[self.rows], design.weights[self.rows]
        self.description = {"Design": design.description()}

    def varies_within(self, positions: Ints) -> bool:
        return self._design.varies_within(self.rows[positions])

    def _degf(self, positions: Ints) -> int:
        return max(self._design.within(self.rows[positions]).degf, 1)

    def _inference(self, statistic: Statistic, figures: list[int]) -> Inference:
        covariance = self._covariance(statistic, figures)
        degfs: dict[bytes, int] = {}  # Many figures share their rows, and a rank is slow to find.
        estimates = []
        for figure, variance in zip(figures, np.diag(covariance).tolist(), strict=True):
            rows, value = statistic.rows_of(figure), float(statistic.values[figure])
            if self._design.kind == "census":
                estimates.append(Estimate(value, 0.0))
                continue
            if rows.tobytes() not in degfs:
                degfs[rows.tobytes()] = self._degf(rows)
            df = residual_df(degfs[rows.tobytes()], statistic.coefficients)
            whole = 1.0 if statistic.is_share(figure) else None
            size = self.effective_size(rows)
            sample = SmallSample(variance, 0.0, df, df, 0.0, size, np.inf, whole, size)
            estimates.append(Estimate(value, variance**0.5, "small_sample", sample))
        degf = self._degf(statistic.rows)
        return Inference(estimates, covariance, [(covariance, degf)], design_df=degf)

    def _covariance(self, statistic: Statistic, figures: list[int]) -> Floats:
        design = self._design
        if (replicates := design.replicates) is not None:
            weights = (
                self.weights * replicates.factors(number)[self.rows]
                for number in range(len(replicates))
            )
            values, full = replicated(statistic, figures, weights), statistic.values[figures]
            return replicate_covariance(values, full, replicates.scales, design.mse)
        derivatives = np.zeros((len(design.table), len(figures)), order="F")
        for column, figure in zip(derivatives.T, figures, strict=True):
            column[self.rows] = statistic.by_weight(figure)
        return design.total_covariance(derivatives)
