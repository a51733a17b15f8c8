"""The advice of svydesign, svrepdesign and a design's members."""

from functools import partial

import numpy as np
import polars as pl
import pytest

import nonprobpy as npp
from tests.advice.support import DESIGN, SURVEY, Advice, followed, ipw

REPLICATES = npp.datasets.load_survey_replicates().filter(like="rep")
ROWS = SURVEY.assign(cluster=SURVEY.groupby(["region", "psu"]).ngroup(), p=1 / SURVEY.weight)
CLUSTERS = {"ids": "~ psu", "strata": "~ region", "nest": True}
TWO_STAGES = CLUSTERS | {"ids": "~ psu + id", "fpc": "~ n_psu + n_in_psu"}
LONELY = {"data": ROWS.query("region != '01' or psu == 5"), **CLUSTERS}
SEXES = {"sex": {"f": 24608, "m": 23392}}


def design(**keywords):
    return npp.svydesign(**({"data": ROWS, "weights": "~ weight"} | keywords))


def mean(**keywords):
    return design(**keywords).mean("age")


def replicated(repweights=REPLICATES, type="bootstrap", **keywords):
    given = npp.svrepdesign(
        data=SURVEY, weights="weight", repweights=repweights, type=type, **keywords
    )
    return given.mean("age")


def by_pattern(repweights):
    rows = SURVEY.join(REPLICATES)
    return npp.svrepdesign(data=rows, weights="weight", repweights=repweights, type="bootstrap")


def made(type, **keywords):
    """Replicate weights of the clusters."""
    return design(**CLUSTERS).as_replicate(type, seed=1, **keywords).replicate_weights()


def adjusted_jackknife(**keywords):
    weights = design(**CLUSTERS).as_replicate("JKn").calibrate("~ sex", SEXES).replicate_weights()
    return replicated(weights, "JKn", **keywords)


def successive_differences(**keywords):
    signs = np.random.default_rng(1).choice([-1, 1], (len(SURVEY), 20))
    factors = 1 + 2**-1.5 * (signs - np.roll(signs, 1, axis=0))
    return replicated(factors, "ACS", combined_weights=False, **keywords)


def exported(given):
    """The weights among the keywords for samplics."""
    pytest.importorskip("samplics")
    return given.to_samplics()["samp_weight"]


def for_samplics(says, make):
    return Advice(says, lambda: exported(make()), lambda: exported(make().as_replicate("JKn")))


def svy_sample(rows=SURVEY, **keywords):
    svy = pytest.importorskip("svy")  # It needs NumPy 2, as samplics does.
    return svy.Sample(pl.from_pandas(rows), svy.Design(wgt="weight", **keywords))


def lonely_in_svy(rule):
    return ipw(design=svy_sample(LONELY["data"], stratum="region", psu="psu", singleton=rule))


def with_holes():
    return design(data=ROWS.assign(sex=ROWS.sex.where(ROWS.index > 5)))


def folds(nfolds):
    return ipw(
        design=design(ids="~ I(cluster %% 4)"),
        control_selection=npp.control_sel(nfolds=nfolds, nlambda=3),
        control_inference=npp.control_inf(vars_selection=True),
    )


test_advice = followed(
    Advice("id is short for ids", partial(mean, id="cluster", ids="cluster"), {"id": None}),
    Advice(
        ("To cross the variables, write strata=", "'~ region:sex'"),
        partial(mean, strata="~ region + sex"),
        {"strata": "~ region:sex"},
    ),
    Advice("Give at most one for each", partial(mean, **TWO_STAGES | CLUSTERS), {"fpc": "n_psu"}),
    Advice("set nest=True", partial(mean, **CLUSTERS | {"nest": False}), {"nest": True}),
    Advice("Give weights or probs", partial(mean, probs="p"), {"probs": None}, {"weights": None}),
    Advice(
        "give it for every stage; or give weights",
        partial(mean, **TWO_STAGES | {"fpc": "~ n_psu"}, weights=None),
        {"fpc": "~ n_psu + n_in_psu"},
        {"weights": "weight"},
    ),
    Advice(
        "pass them as weights=",
        partial(mean, weights=None, probs="weight"),
        {"weights": "weight", "probs": None},
    ),
    Advice(
        "set lonely_psu to 'adjust', 'average', 'certainty' or 'remove'",
        partial(mean, **LONELY),
        *({"lonely_psu": rule} for rule in ("adjust", "average", "certainty", "remove")),
    ),
    Advice(
        "or use lonely_psu='adjust'",
        partial(mean, ids="cluster", strata="cluster", lonely_psu="average"),
        {"lonely_psu": "adjust"},
    ),
    Advice(
        "Drop pps and fpc, and give the inclusion probabilities in probs=",
        partial(mean, weights=None, pps="brewer", fpc="p"),
        partial(mean, weights=None, probs="p"),
    ),
    Advice(
        "Write it as '~ age + sex'", lambda: DESIGN.mean("~ 1"), lambda: DESIGN.mean("~ age + sex")
    ),
    Advice(
        "drop them with subset()",
        lambda: with_holes().calibrate("~ sex", SEXES),
        lambda: with_holes().subset("!is.na(sex)").calibrate("~ sex", SEXES).mean("age"),
    ),
    Advice("Lower nfolds", partial(folds, nfolds=10), {"nfolds": 4}),
    # Replicates that are made here
    Advice("Use 'JKn'", partial(made, type="JK1"), {"type": "JKn"}),
    Advice(
        "unless type='Fay'. Drop it",
        partial(made, type="BRR", rho=0.3),
        {"rho": None},
        {"type": "Fay"},
    ),
    Advice(
        "Make some with as_replicate()",
        DESIGN.replicate_weights,
        lambda: DESIGN.as_replicate(replicates=5).replicate_weights(),
    ),
    Advice(
        "Start from the one of svydesign()",
        lambda: DESIGN.as_replicate(replicates=5).as_replicate(replicates=9),
        lambda: DESIGN.as_replicate(replicates=9),
    ),
    Advice(
        ("no sampling error to replicate", "Use census()"),
        lambda: design(weights=None, fpc=np.ones(len(ROWS))).as_replicate("JK1"),
        lambda: npp.census(ROWS).mean("age"),
    ),
    # Replicates that came with the survey
    Advice(
        "Check the type; if it is right, give scale=",
        partial(replicated, type="JK1"),
        {"type": "bootstrap"},
        {"scale": 1 / 39},
    ),
    Advice(
        "a pattern such as 'rep[0-9]+', or a list of names",
        partial(by_pattern, repweights="^wt"),
        {"repweights": "rep[0-9]+"},
        {"repweights": list(REPLICATES)},
    ),
    Advice(
        ("Set combined_weights=", "=False"),
        partial(replicated, REPLICATES.div(SURVEY.weight, axis=0)),
        {"combined_weights": False},
    ),
    Advice(
        "combined_weights=True",
        partial(replicated, combined_weights=False),
        {"combined_weights": True},
    ),
    Advice("scale is left out. Drop it", partial(replicated, rho=0.3), {"rho": None}),
    Advice(
        "type='Fay' needs rho", lambda **rho: replicated(made("Fay"), "Fay", **rho), {"rho": 0.5}
    ),
    Advice(
        "needs scale or rscales",
        partial(replicated, type="other"),
        {"scale": 1 / 39},
        {"rscales": 1 / 39},
    ),
    Advice("type='JKn' needs rscales", adjusted_jackknife, {"rscales": 11 / 12}),
    Advice("Set mse=True", partial(successive_differences, mse=False), {"mse": True}),
    # Other packages
    Advice(
        "use svydesign(data=survey, weights='~weight')",
        partial(ipw, design=SURVEY),
        {"design": npp.svydesign(data=SURVEY, weights="~weight")},
    ),
    Advice(
        "or use 'center', 'scale' or 'skip'",
        partial(lonely_in_svy, rule="self_representing"),
        *({"rule": rule} for rule in ("center", "scale", "skip")),
    ),
    Advice(
        "To gain from the calibration, use design.calibrate()",
        lambda: ipw(design=svy_sample().weighting.poststratify(SEXES["sex"], cells="sex")),
        lambda: ipw(design=DESIGN.calibrate("~ sex", SEXES)),
    ),
    for_samplics(
        "pass domain= to samplics, or use as_replicate()",
        lambda: design(**CLUSTERS).subset("age > 40"),
    ),
    for_samplics(
        "the calibration. Use as_replicate()", lambda: design(**CLUSTERS).calibrate("~ sex", SEXES)
    ),
    for_samplics("To keep it, use as_replicate()", lambda: design(**TWO_STAGES)),
    for_samplics("'adjust'. Use as_replicate()", lambda: design(**LONELY, lonely_psu="adjust")),
)
