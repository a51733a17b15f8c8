"""The ways of getting standard errors, in plain words for a report."""

from collections.abc import Sequence

import numpy as np

from nonprobpy.estimators.base import Estimator
from nonprobpy.support import literature
from nonprobpy.support.description import Description, sentences
from nonprobpy.variance.scheme import Scheme

_REPLICATES = {
    "subbootstrap": "Rao-Wu bootstrap replicates",
    "bootstrap": "bootstrap replicates",
    "mrbbootstrap": "rescaled bootstrap replicates",
    "JK1": "jackknife replicates",
    "JK2": "paired jackknife replicates",
    "JKn": "stratified jackknife replicates",
    "BRR": "balanced half samples",
    "Fay": "half samples by Fay's method",
    "successive-difference": "successive-difference replicates",
    "ACS": "successive-difference replicates",
}
_FINITE = "A finite-population correction allows for each unit's estimated chance of joining."


def analytic_in_words(
    estimators: Sequence[Estimator], models: Sequence[Description]
) -> Description:
    of_models = dict.fromkeys(model.own_variance for model in models if model.own_variance)
    samples = estimators[0].target.samples
    reference = samples.sampled_reference
    return Description(
        name="a formula",
        text=sentences(
            "Standard errors come from a formula.",
            *of_models
            or [
                "It is a Taylor linearisation of the whole procedure, and so allows for the "
                "fitting of the models."
            ],
            *dict.fromkeys(model.analytic_note for model in models),
            _corrects_for_size(estimators) and _FINITE,
            reference is not None
            and reference.kind == "survey"
            and "The reference's sampling variance is added, as its design gives it.",
        ),
    )


def bootstrap_in_words(
    scheme: Scheme, estimators: Sequence[Estimator], models: Sequence[Description]
) -> Description:
    sources = []
    if scheme.redraws_population:
        varied = (
            "The sample was copied into a pseudo-population by its weights, and each replicate "
            "draws both the sample and the reference from that."
        )
        sources.append(literature.LIU)
    elif estimators[0].target.samples.clusters is not None:
        varied = "In each, all rows of a cluster of the sample get one random factor."
    elif scheme.boot_type == "gamma":
        varied = sentences(
            "In each, the sample's units get random factors from a gamma distribution.",
            _corrects_for_size(estimators) and _FINITE,
        )
        sources.append(literature.BEAUMONT)
    else:
        varied = "In each, the sample's units are drawn again with replacement."
    of_reference = ""
    if scheme.reference is not None:
        kind = _REPLICATES.get(scheme.reference.type, "replicates")
        of_reference = f"The reference varies at the same time, by {kind}."
        if scheme.varies_in_turn:
            of_reference = (
                f"The reference varies apart from that, in {len(scheme.reference):,} {kind}, and "
                "the two variances are added."
            )
        if scheme.reference.type == "subbootstrap":
            sources.append(literature.RAO_WU_YUE)
    refits = {estimator.refits for estimator in estimators}
    return Description(
        name=f"a bootstrap of {scheme.count:,} replicates",
        text=sentences(
            f"Standard errors come from a bootstrap of {scheme.count:,} replicates.",
            varied,
            of_reference,
            "The models are fitted again in every replicate."
            if refits == {True}
            else (
                "The replicates vary a linear approximation of the estimate, since fitting a "
                "model such as matching again would give the wrong variance."
            ),
            *dict.fromkeys(model.bootstrap_note for model in models),
        ),
        sources=tuple(sources),
    )


def _corrects_for_size(estimators: Sequence[Estimator]) -> bool:
    factors = [each.variance_factor for each in estimators if each.target.samples.clusters is None]
    return any(factor is not None and bool(np.any(factor < 1)) for factor in factors)
