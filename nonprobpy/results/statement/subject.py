"""The fit that a statement is about, with what several of its sections ask of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from nonprobpy.estimators.base import Estimator
from nonprobpy.formulas.formula import plain_label
from nonprobpy.numerics.arrays import Floats
from nonprobpy.outcome.base import OutcomeSetting
from nonprobpy.results.record import FitRecord
from nonprobpy.results.storing import StoredFit
from nonprobpy.selection.base import SelectionFit, SelectionSetting
from nonprobpy.support.description import Description

_MARKS = "ᵃᵇᶜᵈᵉᶠᵍʰ"


@dataclass(frozen=True)
class WeightSet:
    """Weights that some targets share. Missing answers and joint fits give a fit several."""

    estimator: Estimator
    fit: SelectionFit
    variables: list[str]

    @property
    def counts(self) -> Floats:
        return self.estimator.row_weights.nonprob


@dataclass(frozen=True)
class CommandLine:
    """The command that made a fit, and all that it warned of, from reading the files on."""

    text: str
    warnings: tuple[str, ...]
    worded: Callable[[str], str]
    """It puts a message in the command's terms."""


@dataclass(frozen=True)
class Subject:
    stored: StoredFit
    record: FitRecord
    command: CommandLine | None = None

    @property
    def estimators(self) -> list[Estimator]:
        """Never empty: weights alone have one without a real target."""
        return self.record.estimators or [self.record.first]

    @cached_property
    def by_variable(self) -> dict[str, Estimator]:
        """An estimator of each target. A categorical one's levels share their rows and models."""
        found: dict[str, Estimator] = {}
        for estimator in self.record.estimators:
            found.setdefault(plain_label(estimator.target.variable), estimator)
        return found

    @cached_property
    def questions(self) -> dict[str, str]:
        return self.stored.questions

    def titled(self, name: str) -> str:
        """A variable's name, with its question if the file had one."""
        question = self.questions.get(name, name)
        return name if question == name else f"{question} ({name})"

    @cached_property
    def weight_sets(self) -> list[WeightSet]:
        """Those that the estimates use, with the one of the most rows first."""
        sets: dict[int, WeightSet] = {}
        for name, estimator in (self.by_variable or {"": self.record.first}).items():
            if fit := estimator.selection:
                sets.setdefault(id(fit), WeightSet(estimator, fit, [])).variables.append(name)
        return sorted(sets.values(), key=lambda each: -each.counts.sum())

    @cached_property
    def selection(self) -> Description | None:
        plan, from_totals = self.record.plan, self.record.sources.design is None
        if (model := plan.selection) is None:
            return None
        return model.describe(
            SelectionSetting(model.control, from_totals, plan.inference.vars_selection)
        )

    @cached_property
    def outcomes(self) -> dict[Description, list[str]]:
        """Each kind of outcome model, with its targets."""
        plan, from_totals = self.record.plan, self.record.sources.design is None
        found: dict[Description, list[str]] = {}
        if model := plan.outcome:
            for name, estimator in self.by_variable.items():
                family = model.family_of(estimator.target.variable)
                setting = OutcomeSetting(model.control, family, from_totals, bool(plan.selection))
                found.setdefault(model.describe(setting), []).append(name)
        return found

    @cached_property
    def steps(self) -> list[Description]:
        return [step.describe() for step in self.record.fitter.steps]

    @cached_property
    def model_changes(self) -> list[Description]:
        changes = (each.outcome and each.outcome.later_change() for each in self.estimators)
        return list(dict.fromkeys(change for change in changes if change))

    @property
    def models(self) -> list[Description]:
        return [*([self.selection] if self.selection else []), *self.outcomes]

    @cached_property
    def variance(self) -> Description:
        return self.record.variance.describe(
            self.estimators, [self.record.first.describe(), *self.models]
        )

    @cached_property
    def interval_marks(self) -> dict[Description, str]:
        """The kinds of interval that occur. If there are several, each has a raised letter."""
        figures = self.record.figures
        intervals = [target.estimate.interval(figures.alpha) for target in figures.targets]
        kinds = list(dict.fromkeys(interval.describe() for interval in intervals))
        return {kind: _MARKS[at] if kinds[1:] else "" for at, kind in enumerate(kinds)}
