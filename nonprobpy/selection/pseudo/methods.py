"""`ElliottValliant` and `LSW`: their arguments, and the first fit of their models.

Both estimate a unit's weight from its design weight d and from the odds O of being in the
non-probability sample against being in the reference. `ElliottValliant` takes w = d / O, and `LSW`
takes w = 1 + (d - 1) / O, with the units of both samples left out of O (Liu, 2025, equations 2.4
and 2.13). `weights.py` describes the method in full, with dependent samples and certain units.
"""

import copy
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from nonprobpy.control import stopping_rule
from nonprobpy.errors import ConvergenceError, InputError
from nonprobpy.formulas.formula import Formula
from nonprobpy.models import Replicate
from nonprobpy.numerics.arrays import Mask
from nonprobpy.numerics.learners import Learner, is_learner, may_have
from nonprobpy.samples.sources import Sources
from nonprobpy.selection.base import (
    SelectionMethod,
    SelectionSetting,
    SelectionTask,
    check_population_scale,
)
from nonprobpy.selection.pseudo import checks, formulas
from nonprobpy.selection.pseudo.dependence import overlap_count_test
from nonprobpy.selection.pseudo.design_weights import DesignWeights, read_source
from nonprobpy.selection.pseudo.formulas import WeightFormula
from nonprobpy.selection.pseudo.linkage import check_key, finds_the_overlap
from nonprobpy.selection.pseudo.odds import OddsModel
from nonprobpy.selection.pseudo.overlap import Overlap
from nonprobpy.selection.pseudo.pooled import Pool, Regression
from nonprobpy.selection.pseudo.rebalance import Rebalance, Rebalancer
from nonprobpy.selection.pseudo.weights import PseudoFit
from nonprobpy.support import literature
from nonprobpy.support.arguments import KeywordChecked
from nonprobpy.support.description import (
    ALL_CAN_JOIN,
    IGNORABLE,
    INDEPENDENT_SAMPLES,
    Description,
    sentences,
)

_LARGEST_CERTAIN_WEIGHT = 1 + 1e-9
_MODELS_ARE_RIGHT = (
    "the odds follow their model, whose variables include those that the reference's design "
    "weights depend on"
)


class _PseudoMethod(SelectionMethod, KeywordChecked):
    """What the two methods share. They differ in their formula, and in having a key."""

    classifier: Any
    design_weights: Any
    rebalance: Rebalance | None

    _allows_pseudo_population = True

    def __post_init__(self) -> None:
        if self.classifier is not None:
            if not is_learner(self.classifier) or not may_have(self.classifier, "predict_proba"):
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
    def _has_analytic_variance(self) -> bool:
        return self.classifier is None and self.rebalance is None

    def _columns(self, sources: Sources) -> list[str]:
        source = read_source(self.design_weights, sources)
        return source.columns if isinstance(source, Formula) else []

    def _fit_weights(
        self, task: SelectionTask, method: str, key: str | None, formula: WeightFormula
    ) -> PseudoFit:
        """Link the samples, find the design weights, test for dependence, and fit the odds."""
        samples, covariates, weights = task.samples, task.covariates, task.samples.weights
        check_population_scale(samples)
        covariates.check_levels_sampled(weights)
        covariates.check_levels_referenced(weights)

        n_nonprob = len(weights.nonprob)
        overlap = Overlap.of(task, key)
        certain = _certain_rows(overlap)
        design_weights = DesignWeights.of(self.design_weights, task, ~certain[n_nonprob:])
        dependence_test = None
        if key is not None:
            dependence_test = overlap_count_test(samples, overlap, design_weights, certain)
            if dependence_test is not None:
                checks.check_dependence(key, formula, dependence_test)
            checks.check_certain_units_linked(design_weights, certain[:n_nonprob])
        if self._has_analytic_variance:
            overlap = _linearised(overlap, design_weights, certain)

        pool, stopping = Pool(covariates), stopping_rule(task.control)
        membership_model = Regression.logistic("The model of membership", pool, stopping)
        overlap_model = Regression.logistic("The model of the overlap", pool, stopping)
        units = np.concatenate([weights.nonprob, overlap.reference_units])
        learner = None if self.classifier is None else Learner(self.classifier, task.seed)
        rebalancer = odds_if_drawn = None
        if self.rebalance is not None:
            rebalancer = Rebalancer(self.rebalance, covariates, design_weights.values)
        if formula in formulas.FOR_DEPENDENT_SAMPLES:
            odds_if_drawn = OddsModel(overlap_model, units, task.seed, learner)
        unfitted = PseudoFit(
            name=self._label(method, formula, learner),
            formula=formula,
            overlap=overlap,
            odds=OddsModel(membership_model, units, task.seed, learner, rebalancer),
            design_weights=design_weights,
            odds_if_drawn=odds_if_drawn,
            certain=certain,
            certain_model=overlap_model if certain.any() else None,
            row_weights=weights,
            dependence_test=dependence_test,
        )
        return _fitted_to_full_samples(unfitted)

    def _label(self, method: str, formula: WeightFormula, learner: Learner | None) -> str:
        settings = ["logistic" if learner is None else learner.name]
        if formula is formulas.dependent_samples:
            settings.append("dependent")
        elif formula is formulas.dependent_samples_as_printed:
            settings.append("dependent, as in the thesis")
        if self.rebalance is not None:
            settings.append(self.rebalance.method)
        return f"{method} ({', '.join(settings)})"

    def _ingredients_in_words(self) -> str:
        model = "a logistic regression"
        if self.classifier is not None:
            model = f"a cross-fitted {type(self.classifier).__name__}"
        source = "are predicted from the formula's variables, by a regression in the reference"
        if self.design_weights is not None:
            source = "are given or predicted as design_weights says in the call"
        return sentences(
            f"The odds come from {model}.",
            self.rebalance
            and (
                "For that fit the two samples were made more equal in size "
                f"({self.rebalance.method}), and the odds were corrected afterwards."
            ),
            f"The sample's design weights {source}.",
        )


def _certain_rows(overlap: Overlap) -> Mask:
    """The rows of both samples whose units the reference takes for sure. It takes a key to tell."""
    weights = overlap.full_weights
    if not overlap.is_linked:
        return np.zeros(len(weights.nonprob) + len(weights.reference), dtype=bool)
    in_reference = weights.reference / overlap.reference_units <= _LARGEST_CERTAIN_WEIGHT
    in_nonprob = np.zeros(len(weights.nonprob), dtype=bool)
    in_nonprob[overlap.partner[in_reference & (overlap.partner >= 0)]] = True
    checks.check_strata_in_both_samples(in_nonprob, in_reference)
    return np.concatenate([in_nonprob, in_reference])


def _linearised(overlap: Overlap, design_weights: DesignWeights, certain: Mask) -> Overlap:
    """The overlap with each non-probability row's chance 1 / d to be found in the reference."""
    n_nonprob = len(overlap.full_weights.nonprob)
    if not overlap.is_linked:
        return replace(overlap, chance_if_joined=np.zeros(n_nonprob))
    chances = np.where(certain, 1.0, 1 / design_weights.values)
    return replace(overlap, chance_if_joined=chances[:n_nonprob])


def _fitted_to_full_samples(unfitted: PseudoFit) -> PseudoFit:
    try:
        fit = unfitted.refit(Replicate(unfitted.row_weights))
        checks.check_odds_finite(fit)
    except ConvergenceError as failure:
        if not unfitted.certain.any():
            raise
        raise ConvergenceError(
            f"{failure} If the reference lacks some units of a stratum with a design weight "
            "of 1, raise that weight for the nonresponse."
        ) from None
    return fit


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
        return self._fit_weights(task, "Elliott-Valliant", None, formulas.elliott_valliant)

    def _describe(self, setting: SelectionSetting) -> Description:
        return Description(
            name="the pseudo weights of Elliott and Valliant",
            text=(
                "A unit's weight is the design weight that it would have had in the reference, "
                "divided by its odds of belonging to the sample and not to the unweighted "
                f"reference. {self._ingredients_in_words()}"
            ),
            sources=(literature.ELLIOTT_VALLIANT,),
            condition=_MODELS_ARE_RIGHT,
            assumptions=(IGNORABLE, ALL_CAN_JOIN, "Few units are in both samples."),
        )


@dataclass(frozen=True)
class LSW(_PseudoMethod):
    """Pseudo weights for large samples that overlap (Liu, Scholtus and De Waal, 2023).

    The weight is 1 + (d - 1) / O. There d is the design weight that a unit would have had in the
    reference, and O are its odds of being in the non-probability sample alone against being in the
    reference alone. So the odds are fitted without the units that are in both samples.
    ``fit.selection.dependence_test`` tests whether the samples are independent.

    Parameters
    ----------
    key : str
        The column that identifies a unit in both samples.
    dependent : bool or "thesis"
        Whether being in the reference may change a unit's chance to join. The weight is then
        d / (O L + 1 - L), where L is the chance that a unit of the reference does not join.
        ``"thesis"`` gives equation 2.16 of Liu (2025), (d - 1) / (O L), which is biased.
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
    dependent: bool | Literal["thesis"] = False
    classifier: Any = None
    design_weights: Any = None
    rebalance: Rebalance | None = None

    _prefers_pseudo_population = True

    def __post_init__(self) -> None:
        check_key(self.key)
        as_printed = isinstance(self.dependent, str) and self.dependent == "thesis"
        if not as_printed and not isinstance(self.dependent, bool | np.bool_):
            raise InputError(
                f"dependent must be True or False, or 'thesis', not {self.dependent!r}."
            )
        super().__post_init__()

    def _fit(self, task: SelectionTask) -> PseudoFit:
        if self.dependent == "thesis":
            formula = formulas.dependent_samples_as_printed
        elif self.dependent:
            formula = formulas.dependent_samples
        else:
            formula = formulas.independent_samples
        return self._fit_weights(task, "LSW", self.key, formula)

    def _describe(self, setting: SelectionSetting) -> Description:
        assumptions = (IGNORABLE, ALL_CAN_JOIN, finds_the_overlap(self.key))
        form = "The samples are taken to be independent."
        if self.dependent == "thesis":
            form = (
                "The weight is that of equation 2.16 of the thesis, which is biased if being in "
                "the reference changes the chance of joining."
            )
        elif self.dependent:
            form = (
                "A second model, of joining among the units of the reference, lets the samples "
                "depend on each other. The weight is a corrected form of equation 2.16 of the "
                "thesis."
            )
        needs_independence = self.dependent == "thesis" or not self.dependent
        approximate = "Any covariance between the two samples is left out."
        return Description(
            name="the pseudo weights of Liu, Scholtus and De Waal",
            text=(
                f"The samples were linked by {self.key}. A unit's weight combines the design "
                "weight that it would have had in the reference with its odds of being in the "
                "sample alone, against being in the reference alone. "
                f"{self._ingredients_in_words()} {form}"
            ),
            sources=(literature.LIU_SCHOLTUS_DE_WAAL, literature.LIU),
            condition=_MODELS_ARE_RIGHT,
            assumptions=(*assumptions, INDEPENDENT_SAMPLES) if needs_independence else assumptions,
            analytic_note=approximate if self.dependent else "",
        )
