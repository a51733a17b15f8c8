"""`fit.calibrate`: calibration as a step after any selection model.

The model's weights are the starting weights of `fit.py`, which has the equations. The
totals to meet are those of the fit's reference, unless the step brings its own `pop_totals`.
"""

from dataclasses import dataclass

from nonprobpy.covariates.calibration import Calibrator
from nonprobpy.errors import InputError, warn
from nonprobpy.formulas.formula import Formula, term_label
from nonprobpy.margins import Totals
from nonprobpy.numerics.distances import Distance
from nonprobpy.numerics.newton import Stopping
from nonprobpy.samples.samples import Samples, sizes_agree
from nonprobpy.selection.base import SelectionFit
from nonprobpy.selection.calibration.calibration import bounds_in_words, name_of
from nonprobpy.selection.calibration.fit import CalibratedFit
from nonprobpy.selection.calibration.unknown_size import Rescaled
from nonprobpy.selection.steps import WeightStep
from nonprobpy.support import literature
from nonprobpy.support.description import Description, enumerated, sentences


@dataclass(frozen=True, eq=False)
class Calibrate(WeightStep):
    """The arguments of `fit.calibrate`."""

    formula: Formula
    totals: Totals | None
    """None to calibrate to the fit's reference."""
    distance: Distance

    @property
    def shared_formula(self) -> Formula | None:
        return self.formula if self.totals is None else None

    @property
    def codes(self) -> list[str]:
        return [] if self.totals is None else self.totals.codes_in(self.formula)

    def columns(self) -> tuple[list[str], list[str]]:
        in_reference = self.formula.columns if self.totals is None else []
        return self.formula.columns, in_reference

    def aim(self, samples: Samples) -> tuple[Samples, Formula]:
        return samples.against(self.totals) if self.totals else samples, self.formula

    def remark_if_doubly_robust(self) -> str | None:
        if self.totals is None:
            return None
        return (
            "In a doubly robust fit, pop_totals changes only the weights of the residuals. For "
            "the imputed part to meet the totals too, calibrate the design with design.calibrate()."
        )

    def apply(self, base: SelectionFit, samples: Samples) -> CalibratedFit:
        weights = samples.weights
        if self.totals is None:
            covariates = samples.covariates(self.formula)
        else:
            if self.totals.size is not None:
                _check_size(self.totals.size, samples)
                base = _on_population_scale(base, self.totals.size, samples)
            covariates = samples.against(self.totals).covariates(self.formula)
        calibrator = Calibrator(covariates, self.distance, Stopping())
        return CalibratedFit.solve(base, weights, calibrator, self.totals)

    def describe(self) -> Description:
        terms = enumerated(map(term_label, self.formula.terms)) or "its size"
        aim = "the reference" if self.totals is None else "further population figures"
        return Description(
            name=name_of(self.distance),
            text=sentences(
                f"By {name_of(self.distance)}, the weights were then changed so that the weighted "
                f"sample matches {aim} in {terms}.",
                bounds_in_words(self.distance),
                "Terms that were matched before, and are not among these, need no longer match.",
            ),
            sources=(literature.DEVILLE_SARNDAL,),
            assumptions=()
            if self.totals is None
            else ("The further figures of the calibration are exact, and of the same population.",),
        )


def _on_population_scale(base: SelectionFit, size: float, samples: Samples) -> SelectionFit:
    """Weights that were only relative are scaled up first, so that bounds keep their meaning."""
    if samples.sources.size_unknown and base.known_size is None:
        return Rescaled(base, samples.weights, size / samples.weights.size)
    return base


def _check_size(size: float, samples: Samples) -> None:
    """Refuse, or warn of, totals that cannot be those of the fit's population."""
    if size <= samples.weights.nonprob.sum():
        raise InputError(
            f"pop_totals stands for {size:,.6g} units, no more than the sample has. Give counts "
            "of units, or shares or percentages."
        )
    if not samples.sources.size_unknown and not sizes_agree(size / samples.population_size):
        warn(
            f"pop_totals stands for {size:,.0f} units, but the fit for "
            f"{samples.population_size:,.0f}. Check that both describe the same population; after "
            "subset=, that is the subpopulation."
        )
