"""Against the real samplics and svy."""

import warnings

import numpy as np
import polars as pl
import pytest
import svy

import nonprobpy as npp
from nonprobpy.design import read_design
from tests.support import assert_same_output, cluster_design, models, refused, warned

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # It says that it is archived.
    import samplics


def by_samplics(design):
    keywords, mean = design.to_samplics(), samplics.PopParam.mean
    estimator = samplics.TaylorEstimator(mean)
    if "rep_weights" in keywords:
        estimator = samplics.ReplicateEstimator(samplics.RepMethod.bootstrap, mean)
    estimator.estimate(y=design.data["age"], **keywords)
    return [estimator.point_est, estimator.stderror]


def lonely(survey):
    return survey[(survey.region != "01") | (survey.psu == survey.psu[0])]


@pytest.mark.parametrize(
    "make",
    [
        cluster_design,
        lambda survey: cluster_design(survey, fpc="n_psu"),
        lambda survey: npp.svydesign(data=survey, weights="weight"),
        lambda survey: cluster_design(lonely(survey), lonely_psu="average"),
        lambda survey: cluster_design(survey).as_replicate("JKn", mse=True),
        lambda survey: cluster_design(survey).as_replicate("Fay", seed=1).subset("sex == 'f'"),
    ],
)
def test_samplics_gives_our_mean(survey, make):
    design = make(survey)
    assert by_samplics(design) == pytest.approx(design.mean("age").iloc[0].tolist())


def test_what_samplics_cannot_express_is_said(design, survey):
    with refused("lose the clusters outside this subset"):
        design.subset("age > 65").to_samplics()
    with refused("ignore the calibration"):
        design.calibrate("sex", {"sex": {"f": 24000, "m": 24000}}).to_samplics()
    with warned("first stage alone"):
        cluster_design(survey, ids="~ psu + id", fpc="~ n_psu + n_in_psu").to_samplics()


@pytest.mark.parametrize(
    ("method", "type", "rtol"), [("jackknife", "JKn", 1e-9), ("bootstrap",) * 2 + (0.1,)]
)
@pytest.mark.filterwarnings("ignore:The inplace keyword")  # From within samplics.
def test_replicates_made_by_samplics(survey, design, method, type, rtol):
    survey = survey.assign(cluster=survey.groupby(["region", "psu"]).ngroup()).sort_values(
        "cluster"
    )
    maker = samplics.ReplicateWeight(samplics.RepMethod[method], nb_reps=1000, rand_seed=1)
    made = maker.replicate(survey.weight, survey.cluster, survey.region, rep_prefix="rep")
    data = survey.reset_index(drop=True).join(made)
    replicated = npp.svrepdesign(data=data, weights="weight", repweights="^rep", type=type)
    np.testing.assert_allclose(replicated.total("age"), design.total("age"), rtol=rtol)


def by_svy(sample, **keywords):
    (found,) = sample.estimation.mean("age", **keywords).estimates
    return [found.est, found.se]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"stratum": "region"},
        {"stratum": "region", "psu": "psu"},
        {"stratum": "region", "psu": "psu", "pop_size": "n_psu"},
        {"stratum": ("region", "sex"), "psu": ("psu", "edu")},
        {"stratum": "region", "psu": "psu", "singleton": "scale"},
    ],
)
def test_a_svy_sample_gives_svys_mean(survey, settings):
    survey = lonely(survey) if "singleton" in settings else survey
    sample = svy.Sample(pl.from_pandas(survey), svy.Design(wgt="weight", **settings))
    assert read_design(sample).mean("age").iloc[0].tolist() == pytest.approx(by_svy(sample))


def test_a_svy_sample_serves_as_the_design(panel, survey, design):
    settings = svy.Design(wgt="weight", stratum="region", psu="psu")
    sample = svy.Sample(pl.from_pandas(survey), settings)
    fit = npp.nonprob(panel, design=sample, **models("dr"))
    assert_same_output(fit, npp.nonprob(panel, design=design, **models("dr")))
    assert "design=<Sample>" in str(fit.summary())
    assert by_svy(sample) == pytest.approx(design.mean("age").iloc[0].tolist())
    make = sample.weighting
    pairable = svy.Sample(pl.from_pandas(survey.query("region != '06'")), settings).weighting
    for type, replicated in {
        "JKn": make.create_jk_wgts(),
        "JK2": pairable.create_jk_wgts(paired=True),
        "bootstrap": make.create_bs_wgts(50),
        "successive-difference": make.create_sdr_wgts(16),
    }.items():
        assert f"{type} replicates" in repr(read_design(replicated))
        expected = by_svy(replicated, method="replication")
        assert read_design(replicated).mean("age").iloc[0].tolist() == pytest.approx(expected)
