"""The non-probability sample as a design, with its weights refitted in each replicate."""

from dataclasses import dataclass

import numpy as np

from nonprobpy.design.replicates import StoredReplicates, stretched_scales
from nonprobpy.design.supplied import SuppliedDesign
from nonprobpy.errors import ConvergenceError
from nonprobpy.estimators.ipw import InverseProbabilityWeighting
from nonprobpy.inputs.frames import Table
from nonprobpy.numerics.arrays import Floats
from nonprobpy.selection.base import SelectionFit
from nonprobpy.variance.bootstrap import Bootstrap, Replicator, report_failures
from nonprobpy.variance.workers import run_replicates


@dataclass(frozen=True)
class _Reweighter:
    replicator: Replicator
    selection: SelectionFit

    def __call__(self, number: int) -> Floats | str:
        """One replicate's weights, or the reason why there are none."""
        try:
            (draw,) = self.replicator.draws(number)
            with np.errstate(all="ignore"):
                weights = draw.refit(self.selection).weights
        except ConvergenceError as failure:
            return str(failure)
        frequencies = draw.weights.nonprob
        weights = frequencies * np.where(frequencies > 0, weights, 0)
        return weights if np.isfinite(weights).all() else "Some weights were not finite."


def replicate_design(
    estimator: InverseProbabilityWeighting, bootstrap: Bootstrap
) -> SuppliedDesign:
    job = _Reweighter(Replicator(bootstrap, [estimator]), estimator.selection)
    outcomes = run_replicates(job, len(bootstrap), bootstrap.cores, bootstrap.verbose)
    reasons = [outcome if isinstance(outcome, str) else None for outcome in outcomes]
    kept = [number for number, reason in enumerate(reasons) if reason is None]
    report_failures(reasons, len(kept))
    samples = estimator.target.samples
    weights = estimator.row_weights.nonprob * estimator.selection.weights
    factors = np.array([outcomes[number] for number in kept])
    factors /= np.where(weights == 0, 1, weights)
    kind = "other" if bootstrap.in_turn else "bootstrap"
    replicates = StoredReplicates(kind, factors, stretched_scales(bootstrap.scales, kept))
    table = samples.sources.table
    # Replicates of two kinds have no common mean to measure from.
    mse = bootstrap.mse or bootstrap.in_turn
    return SuppliedDesign(
        Table(table.frame.iloc[samples.rows], table.name), weights, replicates, mse
    )
