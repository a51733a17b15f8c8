"""The populations, reference samples and estimators of the coverage study."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from studies import chances, systematic

import nonprobpy as npp

SIZE, STRATA, CLUSTERS, MEMBERS = 20_000, 10, 100, 20
NOISE = ["n1", "n2", "n3", "n4"]
REFERENCES = ("simple", "cluster", "totals")
SCENARIOS = [(reference, share) for reference in REFERENCES for share in (0.02, 0.4)]
LINKS: dict[str, Callable[[Any], Any]] = {
    "logit": special.expit,
    "probit": lambda eta: special.ndtr(eta / 2),
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "exp": np.exp,
}


class World:
    """One population. Its samples are drawn once, so that every estimator meets the same ones."""

    def __init__(self, number: int) -> None:
        self.rng = rng = np.random.default_rng([11, number])
        cluster = np.arange(SIZE) // MEMBERS
        z, shared = (
            0.3 * rng.normal(size=STRATA * CLUSTERS)[cluster] + 0.91**0.5 * rng.normal(size=SIZE)
            for _ in range(2)
        )
        x1, x2 = 3.4 * special.ndtr(z) - 1.7, 1 * (rng.random(SIZE) < 0.5)
        self.people = pd.DataFrame(
            {
                "id": np.arange(SIZE),
                "cluster": cluster,
                "stratum": cluster // CLUSTERS,
                "z": z,
                "x1": x1,
                "x2": x2,
                "band": (x1 + 1.7) // 0.85,
                "y": 2 + x1 + x2 + rng.normal(size=SIZE),
                "b": 1 * (rng.random(SIZE) < special.expit(-0.3 + x1 + 0.8 * x2)),
                "w": z + shared,
            }
            | {name: rng.normal(size=SIZE) for name in NOISE}
        )
        self.luck, self.drawn = rng.random(SIZE), {}

    def sample(self, joining: str, share: float) -> pd.DataFrame:
        if (joining, share) not in self.drawn:
            people = self.people
            slope = {"steps": 0.85 * people.band, "target": people.w}.get(joining, people.x1)
            pull = 0.35 * slope + 0.5 * people.x2 * (joining != "target")
            found = chances(LINKS.get(joining, special.expit), pull, share * SIZE)
            self.drawn[joining, share] = people[self.luck < found]
        return self.drawn[joining, share]

    @cached_property
    def references(self) -> dict[str, dict[str, Any]]:
        people, rng = self.people.drop(columns=["y", "b", "w"]), self.rng
        simple = people.iloc[rng.choice(SIZE, 1000, replace=False)].assign(size=SIZE)
        # From 6 to 14 clusters in a stratum, and half of each.
        clusters = [
            CLUSTERS * at + rng.choice(CLUSTERS, 6 + 2 * (at // 2), replace=False)
            for at in range(STRATA)
        ]
        members = rng.permuted(np.tile(np.arange(MEMBERS), (100, 1)), axis=1)[:, : MEMBERS // 2]
        rows = (MEMBERS * np.concatenate(clusters)[:, None] + members).ravel()
        nested = people.iloc[rows].assign(clusters=CLUSTERS, members=MEMBERS)
        totals = people[["x1", "x2", "z", *NOISE]].sum().to_dict() | {"(Intercept)": SIZE}
        totals["band:x2"] = people.value_counts(["band", "x2"])
        return {
            "simple": {"design": npp.svydesign(data=simple, fpc="size")},
            "cluster": {
                "design": npp.svydesign(
                    "~ cluster + id", data=nested, strata="stratum", fpc="~ clusters + members"
                )
            },
            "totals": {"pop_totals": totals},
        }


@dataclass(frozen=True)
class Cell:
    """An estimator, under a way of joining for which its model is right unless `fails` says."""

    call: dict[str, Any]
    joining: str = "logit"
    references: tuple[str, ...] = REFERENCES
    then: Callable[[Any, World], Any] = lambda fit, world: fit
    asked: dict[str, Any] = field(default_factory=dict)
    """The arguments of `estimate`. Of subgroups, the last is judged."""
    fails: Callable[[str, float, str], bool] = lambda reference, share, target: False


BOTH, ROWS, SIMPLE = "~ x1 + x2", REFERENCES[:2], REFERENCES[:1]
WIDE = f"{BOTH} + {' + '.join(NOISE)}"
FEW_PENALTIES = {"nfolds": 5, "nlambda": 10}
FEW_REPLICATES = {"control_inference": {"num_boot": 50}}


def ipw(method: Any = "logit", terms: str = BOTH, **more: Any) -> dict[str, Any]:
    return {"selection": terms, "target": "~ y + b", "method_selection": method} | more


def mi(method: Any = "glm", terms: str = BOTH, **more: Any) -> dict[str, Any]:
    call = {"outcome": f"y + b {terms}", "method_outcome": method}
    return call | ({"family_outcome": {"b": "binomial"}} if method in ("glm", "pmm") else {}) | more


def dr(joins: str = BOTH, predicts: str = BOTH, method: Any = "glm", **more: Any) -> dict[str, Any]:
    return mi(method, predicts, selection=joins, **more)


def linear_for_binary(reference: str, share: float, target: str) -> bool:
    """With totals alone, the binary target gets a linear model."""
    return reference == "totals" and target == "b"


def little_overlap(reference: str, share: float, target: str) -> bool:
    """About 20 units are in both samples."""
    return share < 0.1


def raked(fit: Any, world: World) -> Any:
    return fit.calibrate(BOTH, world.references["totals"]["pop_totals"])


def trimmed(fit: Any, world: World) -> Any:
    return fit.trim(quantiles=(0.01, 0.99))


GEE, SELECTING = {"est_method": "gee"}, {"control_inference": {"vars_selection": True}}
BY, TOTAL, MEDIAN = {"by": "x2"}, {"stat": "total"}, {"stat": "quantile", "target": "y"}
FPC = {"control_inference": {"mi_fpc": True}}
ON_TARGET = {"terms": "~ w", "target": "~ w + b"}
MULTILEVEL = npp.Multilevel("band")
CELLS: dict[str, dict[str, Cell]] = {
    "Weighting": {
        "Logit": Cell(ipw()),
        "Probit": Cell(ipw("probit"), "probit"),
        "Cloglog": Cell(ipw("cloglog"), "cloglog"),
        "Logit, calibrated equations": Cell(ipw(control_selection=GEE), references=ROWS),
        "Logit, h = x": Cell(ipw(control_selection=GEE | {"gee_h_fun": 2}), references=ROWS),
        "Logit, divided by N": Cell(ipw(pop_size=SIZE, control_inference={"denominator": "ht"})),
        "Raking": Cell(ipw("raking"), "exp"),
        "`ALP`": Cell(ipw("alp"), "exp", ROWS),
        "`ALP`, scaled": Cell(ipw(npp.ALP(scaled=True)), "exp", ROWS),
        "`Groups`": Cell(ipw("groups", "~ factor(band) + factor(x2)"), "steps"),
        "`Frank`": Cell(ipw("frank"), references=ROWS),
        "`Frank`, 10 groups": Cell(ipw(npp.Frank(10)), references=ROWS),
        "`Tree`": Cell(ipw("cart"), "steps", ROWS),
        "`Tree`, `min_prob=30`": Cell(ipw(npp.Tree(min_prob=30)), "steps", ROWS),
        "`ElliottValliant`": Cell(ipw("ev"), "exp", ROWS),
        "`ElliottValliant`, classifier": Cell(
            ipw(npp.ElliottValliant(LogisticRegression()), **FEW_REPLICATES), "exp", ROWS
        ),
        "`LSW`": Cell(ipw(npp.LSW("id"), **FEW_REPLICATES), references=SIMPLE),
        "`LSW`, clusters": Cell(ipw(npp.LSW("id")), references=("cluster",)),
        "`KimWang`": Cell(ipw(npp.KimWang("id")), references=ROWS, fails=little_overlap),
        "`ValliantDever`": Cell(
            ipw(npp.ValliantDever()), "exp", ROWS, fails=lambda _, share, __: share > 0.1
        ),
        "`EmpiricalLikelihood`": Cell(ipw(npp.EmpiricalLikelihood("z"), **ON_TARGET), "target"),
        "`SampleLikelihood`": Cell(ipw(npp.SampleLikelihood("z", "logit"), **ON_TARGET), "target"),
        "`ImputedMembership`": Cell(
            ipw(npp.ImputedMembership("id"), f"{BOTH} + y + b"),
            references=ROWS,
            fails=little_overlap,
        ),
    },
    "Mass imputation": {
        "GLM": Cell(mi(), fails=linear_for_binary),
        "GLM, `mi_fpc`": Cell(mi(**FPC), fails=linear_for_binary),
        "`nn`": Cell(mi("nn"), references=ROWS),
        "`pmm`": Cell(mi("pmm"), references=ROWS),
        "`pmm`, type 2": Cell(
            {
                "outcome": f"y {BOTH}",
                "method_outcome": "pmm",
                "control_outcome": {"pmm_match_type": 2},
            }
            | FEW_REPLICATES,
            references=ROWS,
        ),
        "`npar`": Cell(mi("npar", "~ round(x1, 1) + x2"), references=ROWS),
        "`Multilevel`": Cell(mi(MULTILEVEL, family_outcome={"b": "binomial"}), references=ROWS),
        "scikit-learn, linear": Cell(
            {"outcome": f"y {BOTH}", "method_outcome": LinearRegression()} | FEW_REPLICATES,
            references=ROWS,
        ),
    },
    "Doubly robust": {
        "Both models right": Cell(dr()),
        "Selection model wrong": Cell(dr(joins="~ x2"), fails=linear_for_binary),
        "Outcome model wrong": Cell(dr(predicts="~ x2")),
        "Joint fit": Cell(dr(control_inference={"bias_correction": True})),
        "With `nn`": Cell(dr(method="nn"), references=ROWS),
        "With `pmm`": Cell(dr(method="pmm"), references=ROWS),
        "With boosting": Cell(
            dr(
                method=HistGradientBoostingRegressor(max_iter=20, max_depth=2, learning_rate=0.3),
                control_outcome={"nfolds": 3},
            ),
            references=ROWS,
        ),
    },
    "Other statistics and later steps": {
        "IPW, subgroup": Cell(ipw(), asked=BY),
        "Mass imputation, subgroup": Cell(mi(), references=ROWS, asked=BY),
        "Mass imputation, subgroup, with `mi_fpc`": Cell(mi(**FPC), references=ROWS, asked=BY),
        "`pmm`, subgroup": Cell(mi("pmm"), references=ROWS, asked=BY),
        "Doubly robust, subgroup": Cell(dr(), references=ROWS, asked=BY),
        "IPW, subgroup total": Cell(ipw(), asked=BY | TOTAL),
        "Doubly robust, total": Cell(dr(), asked=TOTAL),
        "Doubly robust, subgroup total": Cell(dr(), references=ROWS, asked=BY | TOTAL),
        "IPW, median": Cell(ipw(), asked=MEDIAN),
        "IPW, ninth decile": Cell(ipw(), asked=MEDIAN | {"q": 0.9}),
        "`pmm`, median": Cell(mi("pmm"), references=ROWS, asked=MEDIAN),
        "IPW, trimmed": Cell(ipw(), then=trimmed),
        "IPW, raked to totals": Cell(ipw(), references=ROWS, then=raked),
        "IPW, trimmed and raked": Cell(
            ipw(), then=lambda fit, world: raked(trimmed(fit, world), world)
        ),
    },
    "After choosing among six variables": {
        "IPW, SCAD": Cell(ipw(terms=WIDE, control_selection=FEW_PENALTIES, **SELECTING)),
        "IPW, stepwise": Cell(
            ipw(terms=WIDE, control_selection={"stepwise": "main"}), references=ROWS
        ),
        "Mass imputation, SCAD": Cell(
            mi(terms=WIDE, control_outcome=FEW_PENALTIES, **SELECTING), fails=linear_for_binary
        ),
        "Mass imputation, SCAD, with `mi_fpc`": Cell(
            mi(
                terms=WIDE,
                control_outcome=FEW_PENALTIES,
                control_inference={"vars_selection": True, "mi_fpc": True},
            ),
            fails=linear_for_binary,
        ),
        "Doubly robust, SCAD": Cell(
            dr(
                WIDE,
                WIDE,
                control_selection=FEW_PENALTIES,
                control_outcome=FEW_PENALTIES,
                **SELECTING,
            )
        ),
    },
}


def chen_li_wu(number: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The population of Chen, Li and Wu (2020), and the keywords with its two samples."""
    rng = np.random.default_rng([12, number])
    x1 = 1.0 * (rng.random(SIZE) < 0.5)
    x2 = rng.uniform(0, 2, SIZE) + 0.3 * x1
    x3 = rng.exponential(size=SIZE) + 0.2 * (x1 + x2)
    x4 = rng.chisquare(4, SIZE) + 0.1 * (x1 + x2 + x3)
    mean = 2 + x1 + x2 + x3 + x4
    people = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "x4": x4})
    people["y"] = mean + 3**0.5 * mean.std() * rng.normal(size=SIZE)
    joined = rng.random(SIZE) < chances(
        special.expit, 0.1 * x1 + 0.2 * x2 + 0.1 * x3 + 0.2 * x4, 500
    )
    measure = x3 + (x3.max() - 50 * x3.min()) / 49
    survey = people.assign(p=1000 * measure / measure.sum())
    design = npp.svydesign(data=survey[systematic(survey.p, rng)], probs="p")
    return people, {"data": people[joined], "design": design}
