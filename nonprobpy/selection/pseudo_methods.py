"""`ElliottValliant` and `LSW`: their settings, and the checks before and after the first fit."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nonprobpy.arguments import KeywordChecked, check_flag
from nonprobpy.errors import ConvergenceError, InputError, counted, warn
from nonprobpy.inputs.formula import Formula
from nonprobpy.models import Draw
from nonprobpy.numerics.arrays import Mask
from nonprobpy.numerics.learners import Learner, is_learner
from nonprobpy.samples.sources import Sources
from nonprobpy.selection.base import (
    SelectionMethod,
    SelectionSetting,
    SelectionTask,
    check_population_scale,
)
from nonprobpy.selection.design_weights import DesignWeights, read_source
from nonprobpy.selection.overlap import Overlap, check_key
from nonprobpy.selection.pooled import Membership, Pool, Regression
from nonprobpy.selection.pseudo_weights import PseudoFit
from nonprobpy.selection.rebalance import Rebalance, Rebalancer

_CERTAIN = 1 + 1e-9


class _PseudoMethod(SelectionMethod, KeywordChecked):
    classifier: Any
    design_weights: Any
    rebalance: Rebalance | None

    _redraws = True

    def __post_init__(self) -> None:
        if self.classifier is not None:
            if not is_learner(self.classifier) or not hasattr(self.classifier, "predict_proba"):
                raise InputError(
                    "classifier must be a scikit-learn classifier that gives probabilities, such "
                    f"as HistGradientBoostingClassifier(), not {self.classifier!r}."
                )
            object.__setattr__(self, "classifier", copy.deepcopy(self.classifier))
        if isinstance(self.rebalance, str):
            object.__setattr__(self, "rebalance", Rebalance(self.rebalance))
        if not isinstance(self.rebalance, Rebalance | None):
            raise InputError(f"rebalance takes Rebalance(...), not {self.rebalance!r}.")

    def _options_used(self, setting: SelectionSetting) -> set[str]:
        setting.require_rows(type(self).__name__)
        if setting.control.stepwise and self.design_weights is not None:
            raise InputError(
                "stepwise could drop the variables that design_weights depends on, which biases "
                "pseudo weights. Drop one of the two."
            )
        return {"epsilon", "maxit", "stepwise"}

    @property
    def _has_formula(self) -> bool:
        return self.classifier is None and self.rebalance is None

    def _columns(self, sources: Sources) -> list[str]:
        source = read_source(self.design_weights, sources)
        return source.columns if isinstance(source, Formula) else []

    def _weigh(self, task: SelectionTask, name: str, key: str | None, dependent: bool) -> PseudoFit:
        samples, covariates, weights = task.samples, task.covariates, task.samples.weights
        check_population_scale(samples)
        covariates.check_levels_sampled(weights)
        covariates.check_levels_referenced(weights)
        overlap, split = Overlap.of(task, key), len(weights.nonprob)
        certain = _certain(overlap) if key else np.zeros(split + len(overlap.units), dtype=bool)
        design_weights = DesignWeights.of(self.design_weights, task, ~certain[split:])
        if key:
            _check_overlap(key, dependent, overlap, certain, design_weights)
        if self._has_formula:
            chance = np.where(certain, 1.0, 1 / design_weights.values)[:split]
            overlap = replace(overlap, chance=chance * bool(key))
        pool, stopping = Pool(covariates), task.control._stopping
        units = np.concatenate([weights.nonprob, overlap.units])
        learner = None if self.classifier is None else Learner(self.classifier, task.seed)
        rebalancer = None
        if self.rebalance is not None:
            rebalancer = Rebalancer(self.rebalance, covariates, design_weights.values)
        membership = Regression.logistic("The model of membership", pool, stopping)
        of_overlap = Regression.logistic("The model of the overlap", pool, stopping)
        fit = PseudoFit(
            method=name,
            links_samples=bool(key),
            overlap=overlap,
            design_weights=design_weights,
            odds=Membership(membership, units, task.seed, learner, rebalancer),
            joining=Membership(of_overlap, units, task.seed, learner) if dependent else None,
            certain=certain,
            joining_if_certain=of_overlap if certain.any() else None,
            row_weights=weights,
        )
        try:
            _check_odds(fit := fit.refit(Draw(weights)))
        except ConvergenceError as failure:
            if not certain.any():
                raise
            raise ConvergenceError(
                f"{failure} If the reference lacks some units of a stratum with a design weight "
                "of 1, raise that weight for the nonresponse."
            ) from None
        return fit


def _certain(overlap: Overlap) -> Mask:
    """The rows of both samples whose units the reference takes for sure."""
    other = overlap.full.reference / overlap.units <= _CERTAIN
    own = np.zeros(len(overlap.full.nonprob), dtype=bool)
    own[overlap.partner[other & (overlap.partner >= 0)]] = True
    for name, sampled, referenced in (("of", own, other), ("above", ~own, ~other)):
        if sampled.any() != referenced.any():
            raise InputError(
                f"Only one of the samples has units with a design weight {name} 1, so that part "
                "of the population gets no weights. Check the key, or use ElliottValliant()."
            )
    return np.concatenate([own, other])


def _check_overlap(
    key: str, dependent: bool, overlap: Overlap, certain: Mask, design_weights: DesignWeights
) -> None:
    split = len(overlap.full.nonprob)
    found = int((~certain[split + overlap.shared]).sum())
    chances = (~certain / design_weights.values)[:split]
    expected = float(overlap.full.nonprob @ chances)
    if dependent and not found and not certain.all():
        raise InputError(
            f"dependent=True needs units that are in both samples, but no value of {key} is. "
            "Check the key, or drop dependent."
        )
    if not dependent and abs(found - expected) > max(4 * np.sqrt(expected), 0.2 * expected):
        warn(
            f"By {key}, the samples share {counted(found, 'unit')}, where independent samples "
            f"would share about {expected:,.0f}. Check the key and the design weights, or set "
            "dependent=True."
        )
    if design_weights.model is None and (sure := int((chances >= 1).sum())):
        warn(
            f"design_weights is 1 in {counted(sure, 'row')} that the reference lacks, though it "
            "takes such units for sure. Check the key."
        )


def _check_odds(fit: PseudoFit) -> None:
    odds, split = fit.odds, len(fit.weights)
    if odds.log_odds is None:
        return
    if odds.learner is None:
        odds.regression.finite(~fit.certain[:split])
    elif sure := int((np.isinf(odds.log_odds) & ~fit.certain)[:split].sum()):
        warn(
            f"{odds.learner.name} gives {counted(sure, 'row')} a probability of exactly 1, so they "
            "stand for no other unit. Use a smoother classifier, for instance with a larger "
            "min_samples_leaf."
        )


@dataclass(frozen=True)
class ElliottValliant(_PseudoMethod):
    """Pseudo weights d / O, for samples too small to overlap much (Elliott and Valliant, 2017).

    O are the odds of being a row of the non-probability sample and not of the unweighted reference.

    Parameters
    ----------
    classifier : scikit-learn classifier, optional
        In place of a logistic regression. It is cloned, seeded and cross-fitted.
    design_weights : str, optional
        The weight d that each row of `data` would have had in the reference: a column, or a
        formula to predict it from. By default it is predicted from the selection formula.
    rebalance : Rebalance, optional
        Evens out the two samples before the odds are fitted.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> design = npp.svydesign(data=npp.datasets.load_survey(), weights="~weight")
    >>> fit = npp.nonprob(npp.datasets.load_panel(), "~ age + sex + edu + web + region",
    ...                   target="~ spend", design=design, method_selection=npp.ElliottValliant())
    >>> fit.output.round(2)
            mean    SE
    spend  65.27  0.57
    """

    classifier: Any = None
    design_weights: Any = None
    rebalance: Rebalance | None = None

    def _fit(self, task: SelectionTask) -> PseudoFit:
        return self._weigh(task, "Elliott-Valliant", None, dependent=False)


@dataclass(frozen=True)
class LSW(_PseudoMethod):
    """Pseudo weights for large samples that overlap (Liu, Scholtus and De Waal, 2023).

    The odds O are fitted without the units that are in both samples.

    Parameters
    ----------
    key : str
        The column that identifies a unit in both samples.
    dependent : bool
        Whether being in the reference may change a unit's chance to join.
    classifier, design_weights, rebalance
        As in `ElliottValliant`.

    Examples
    --------
    >>> import nonprobpy as npp
    >>> design = npp.svydesign(data=npp.datasets.load_survey(), weights="~weight")
    >>> fit = npp.nonprob(npp.datasets.load_panel(), "~ age + sex + edu + web + region",
    ...                   target="~ spend", design=design, method_selection=npp.LSW("id"), se=False)
    >>> fit.output["mean"].round(2).item()
    65.37
    """

    key: str
    dependent: bool = False
    classifier: Any = None
    design_weights: Any = None
    rebalance: Rebalance | None = None

    _prefers_redrawing = True

    def __post_init__(self) -> None:
        check_key(self.key)
        check_flag("dependent", self.dependent)
        super().__post_init__()

    def _fit(self, task: SelectionTask) -> PseudoFit:
        return self._weigh(task, "LSW", self.key, self.dependent)
