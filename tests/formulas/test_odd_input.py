"""Whatever comes in, the result is finite or the error is the package's own."""

import warnings

import numpy as np
import pandas as pd
import pytest

import nonprobpy as npp
from nonprobpy.outcome import OUTCOME_METHODS
from nonprobpy.selection import SELECTION_METHODS

ORDINARY = [
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.integers(0, 3, n),
    lambda rng, n: rng.random(n) < 0.4,
    lambda rng, n: rng.choice(["a", "b", "c"], n),
]
ODD = [
    lambda rng, n: np.zeros(n),
    lambda rng, n: np.full(n, np.nan),
    lambda rng, n: rng.normal(size=n) * 10.0 ** rng.choice([-300, -20, 20, 150, 300]),
    lambda rng, n: 1e15 + rng.integers(0, 3, n),
    lambda rng, n: rng.standard_cauchy(n) ** 3,
    lambda rng, n: np.where(rng.random(n) < 0.3, np.nan, rng.random(n)),
    lambda rng, n: np.where(rng.random(n) < 0.05, np.inf, 1.0),
    lambda rng, n: np.arange(n) == 0,
    lambda rng, n: np.arange(n, dtype=np.uint64) + 2**63,
    lambda rng, n: rng.random(n).astype(np.float16),
    lambda rng, n: rng.random(n) + 1j,
    lambda rng, n: rng.choice(np.array([1, 2.5, "x", None, True], dtype=object), n),
    lambda rng, n: rng.choice(np.array(["a", "", " ", "é", "`", "1", None], dtype=object), n),
    lambda rng, n: [f"id{k}" for k in range(n)],
    lambda rng, n: pd.Series([10**400] * n, dtype=object),
    lambda rng, n: [[k] for k in range(n)],
    lambda rng, n: [b"x"] * n,
    lambda rng, n: pd.array(rng.choice([0, 1, None], n), dtype="Int64"),
    lambda rng, n: pd.array(rng.choice([True, False, None], n), dtype="boolean"),
    lambda rng, n: pd.Categorical(rng.choice([1, 2], n), [3, 2, 1], ordered=True),
    lambda rng, n: pd.Categorical([None] * n),
    lambda rng, n: pd.cut(rng.random(n), [0, 0.5, 1]),
    lambda rng, n: pd.to_datetime(rng.integers(0, 3, n), unit="D"),
    lambda rng, n: pd.to_timedelta(rng.integers(0, 3, n), unit="D"),
    lambda rng, n: pd.arrays.SparseArray(rng.integers(0, 2, n)),
]
TERMS = [
    *["{}"] * 14, "factor({})", "I({}^2)", "log({})", "sqrt({})", "exp({})", "poly({}, 2)",
    "ns({}, 3)", "bs({}, df=4)", "cut({}, 3)", "cut({}, c(0, 1, 2))", "scale({})", "{}:{}",
    "{} * {}", "({} + {})^2", "{} / {}", "I({} / {})", "I({} > 0)", "I({} == 'a')", "- 1", "0",
    "ifelse({} > 0, {}, 1)", "as.numeric({})", "interaction({}, {})", "relevel({}, 'b')",
    "pmin({}, 1)", "round({}, 1)", "I({} %in% c(1, 2))", "I(1)", "({}", "{} {}", "poly({}, 0)",
    "factor({}, levels=c('a'))", "log(poly({}, 2))", "cut(poly({}, 2), 2)", "I(ns({}, 2) > 0)",
]  # fmt: skip


def odd_call(rng):
    def pick(options):
        return options[rng.integers(len(options))]

    def maker():
        return pick(ODD if rng.random() < 0.25 else ORDINARY)

    def formula():
        terms = [pick(TERMS).format(*rng.choice(list("abc"), 2)) for _ in range(rng.integers(1, 3))]
        return "~ " + " + ".join(terms)

    makers = {name: maker() for name in "abcy"}
    sizes = [pick([1, 2, 3, 8, *[60] * 8]) for _ in range(2)]
    data, survey = (
        pd.DataFrame(
            {k: (make if rng.random() < 0.97 else maker())(rng, n) for k, make in makers.items()}
        )
        for n in sizes
    )
    weights = pick(
        [
            *[rng.uniform(5, 50, sizes[1])] * 6,
            rng.integers(0, 2, sizes[1]) * 1e12,
            np.ones(sizes[1]),
        ]
    )
    call = {"design": npp.svydesign(data=survey, weights=weights)}
    kind = pick(["ipw", "mi", "dr"])
    if kind != "mi":
        call |= {
            "selection": formula(),
            "target": "y",
            "method_selection": pick(list(SELECTION_METHODS)),
        }
    if kind != "ipw":
        call |= {"outcome": f"y {formula()}", "method_outcome": pick(["glm", *OUTCOME_METHODS])}
        call["family_outcome"] = pick([*["gaussian"] * 4, "binomial", "poisson", "multinomial"])
    if rng.random() < 0.15:
        call["case_weights"] = rng.integers(0, 4, sizes[0])
    if rng.random() < 0.15:
        call["control_inference"] = {"var_method": "bootstrap", "num_boot": 4}
    return npp.nonprob(data, seed=1, **call)


def outcome_of(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", npp.NonprobWarning)
        try:
            fit = odd_call(np.random.default_rng(seed))
        except npp.NonprobError:
            return "refused"
        assert np.isfinite(fit.output.join(fit.confint())).all(axis=None), seed
        assert "selected estimator" in str(fit.summary())
        return "fitted"


@pytest.mark.parametrize("block", range(4))
def test_odd_frames_and_formulas(block):
    outcomes = [outcome_of([block, number]) for number in range(300)]
    assert min(outcomes.count("fitted"), outcomes.count("refused")) > 30
