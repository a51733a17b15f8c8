"""Calls of `nonprob` with their options drawn at random. A new option gets a line in `OPTIONS`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

import nonprobpy as npp

DATA = npp.datasets.simulate(6000, 420, 300, selection_strength=0.6, seed=3)
TERMS = "~ sex + edu + age + web"


def with_columns(frame):
    """`web` is banded, so that a lazy frame has fewer cells than rows."""
    return frame.assign(
        web=frame.web.round(),
        age=frame.age // 10 * 10.0,
        sex=frame.sex.astype(str),
        edu=frame.edu.astype(str),
        area=np.array(["north", "south", "west"])[frame.id % 3],
    )


PEOPLE, SURVEY = with_columns(DATA.population), with_columns(DATA.design.data)
SURVEY = SURVEY[["sex", "edu", "age", "web", "area"]].assign(weight=DATA.design.weights())
SURVEY = SURVEY.assign(psu=np.arange(len(SURVEY)) % 30, stratum=np.arange(len(SURVEY)) % 3)
TOTALS = {name: PEOPLE[name].value_counts().to_dict() for name in ("sex", "edu")}
SHARES = {name: PEOPLE[name].value_counts(normalize=True).to_dict() for name in TOTALS}
AREAS = {"north": 0.3, "south": 0.3, "west": 0.4}
NUMBERS = PEOPLE[["age", "web"]]


DESIGN = npp.svydesign(ids="~psu", strata="~stratum", weights="~weight", data=SURVEY)
CELLS = PEOPLE.groupby(["sex", "edu", "age", "web", "area"]).size().reset_index(name="people")
REFERENCES = {
    "survey": {"design": DESIGN},
    "replicates": {"design": DESIGN.as_replicate("subbootstrap", 12, seed=1)},
    "calibrated": {"design": DESIGN.calibrate("sex", {"sex": TOTALS["sex"]})},
    "census": {"design": npp.census(CELLS, counts="people")},
    "totals": {"pop_totals": TOTALS | NUMBERS.sum().to_dict()},
    "shares": {"pop_means": SHARES | NUMBERS.mean().to_dict()},
    "several": {"pop_totals": TOTALS, "design": DESIGN},
}


def weighting(method, terms=TERMS, **further):
    return {"selection": terms, "method_selection": method} | further


def imputing(method, terms=TERMS):
    return {"outcome": terms, "method_outcome": method}


METHODS = {
    "logit": weighting("logit"),
    "probit": weighting("probit", control_selection={"est_method": "gee"}),
    "raking": weighting("raking"),
    "linear": weighting("linear"),
    "bounded": weighting(npp.Calibration(bounds=(0.2, 6))),
    "groups": weighting("groups", "~ sex"),
    "alp": weighting("alp"),
    "frank": weighting(npp.Frank(groups=4)),
    "tree": weighting(npp.Tree(30, 30)),
    "pseudo": weighting("ev"),
    "glm": imputing("glm"),
    "nn": imputing("nn"),
    "pmm": imputing("pmm"),
    "multilevel": imputing("glm", "~ sex + age + web + (1 | edu)"),
    "doubly robust": weighting("logit") | imputing("glm"),
    "raked and imputed": weighting("raking") | imputing("glm"),
    "learner": weighting("logit") | imputing(LinearRegression()),
}
STEPS = {
    "trim": lambda fit: fit.trim(0.5, 2, relative=True),
    "trim quantiles": lambda fit: fit.trim(quantiles=(0, 0.95)),
    "calibrate": lambda fit: fit.calibrate("sex"),
    "calibrate anew": lambda fit: fit.calibrate("area", {"area": AREAS}),
}
VARIANCES = {
    "analytic": {},
    "small sample": {"interval": "small_sample"},
    "resample": {"var_method": "bootstrap", "num_boot": 12, "boot_type": "resample"},
    "gamma": {"var_method": "bootstrap", "num_boot": 12, "boot_type": "gamma"},
}
# A value that is listed several times is drawn more often. The first is the plain one.
OPTIONS = {
    "method": [*METHODS, *["logit", "raking"] * 4, "bounded", "glm", "doubly robust"],
    "reference": [*["survey"] * 3, *REFERENCES],
    "base_weights": [*[None] * 5, "column", "with zeros", "array"],
    "case_weights": [*[None] * 4, "column", "array"],
    "clusters": [None, None, None, "site"],
    "subset": [*[None] * 5, "age >= 30"],
    "covariate_holes": [None, None, None, "omit", "keep"],
    "target_holes": [None, "some", "some", "routed"],
    "missing_target": [None, None, "refit", "domain"],
    "named": ["y", "y", "y + votes", "votes", None],
    "steps": [*[()] * 5, *((name,) for name in STEPS), ("trim", "calibrate")],
    "variance": [*["analytic"] * 5, "small sample", "resample", "gamma"],
}


@dataclass(frozen=True)
class Call:
    options: dict
    data: pd.DataFrame

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)
        options = {name: values[rng.integers(len(values))] for name, values in OPTIONS.items()}
        if "outcome" in METHODS[options["method"]]:  # It must model what is asked of it.
            options["named"] = "y + votes" if options["named"] == "y + votes" else "y"
        return cls(options, _sample(options, rng))

    def on(self, data, **changes):
        return replace(self, data=data, options=self.options | changes)

    @property
    def has_weights(self):
        return "selection" in METHODS[self.options["method"]]

    @property
    def has_outcome_model(self):
        return "outcome" in METHODS[self.options["method"]]

    @property
    def is_bootstrap(self):
        return "var_method" in VARIANCES[self.options["variance"]]

    def fit(self):
        options = self.options
        call = METHODS[options["method"]] | REFERENCES[options["reference"]]
        if self.has_outcome_model:
            call["outcome"] = f"{options['named']} {call['outcome']}"
        else:
            call["target"] = options["named"]
        for name, column in (("base_weights", "vendor"), ("case_weights", "copies")):
            if options[name] is not None:
                call[name] = self.data[column].to_numpy() if options[name] == "array" else column
        fit = npp.nonprob(
            self.data,
            **call,
            **{name: options[name] for name in ("clusters", "subset", "missing_target")},
            na_action=options["covariate_holes"] or "omit",
            control_inference=VARIANCES[options["variance"]],
            seed=1,
        )
        for step in options["steps"] if self.has_weights else ():
            fit = STEPS[step](fit)
        return fit


def _sample(options, rng):
    """Holes depend on the covariates, or a refit would hardly change the weights."""
    data = with_columns(DATA.nonprob).rename(columns={"income": "y"})
    count = len(data)
    data["vendor"] = rng.uniform(0.5, 2, count)
    data["copies"] = rng.integers(0, 4, count)
    data["site"] = rng.integers(0, 50, count)
    data["party"] = pd.Series(rng.choice(["blue", "green", "red"], count), data.index)
    data["party"] = data["party"].mask((data.age < 40) & (rng.random(count) < 0.5))
    if options["base_weights"] == "with zeros":
        data.loc[rng.random(count) < 0.1, "vendor"] = 0.0
    if options["target_holes"] == "some":
        data["y"] = data.y.mask((data.web > 0) & (rng.random(count) < 0.6))
    if options["target_holes"] == "routed":
        data["y"] = data.y.where(data.votes == 1)
    if options["covariate_holes"]:
        for name in ("edu", "web"):
            data[name] = data[name].mask(rng.random(count) < 0.05)
    return data
