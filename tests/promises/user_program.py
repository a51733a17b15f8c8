"""A user's program, written against release 0.1.0. Both that release and today's code run it.

Given a folder, it writes there what it saw, and pickles of its objects.
"""

import contextlib
import importlib
import inspect
import io
import pickle
import re
import shlex
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

import nonprobpy as npp
from nonprobpy.cli import main

DATA = npp.datasets.simulate(3000, 400, 250, selection_strength=0.5, seed=1)
SAMPLE = DATA.nonprob.assign(
    twice=lambda frame: 1 + frame.id % 2,
    code=lambda frame: frame.edu.astype("category").cat.codes + 1,
    some=lambda frame: frame.income.where(frame.id % 4 > 0),
)
PEOPLE = DATA.population.assign(code=lambda frame: frame.edu.astype("category").cat.codes + 1)
SURVEY = npp.datasets.load_survey().merge(npp.datasets.load_survey_replicates())
MARGINS = {name: PEOPLE[name].value_counts().to_dict() for name in ("sex", "edu")}
SEXES = {"sex": {"f": 24608, "m": 23392}}
TERMS = "~ age + web"
IPW, MI = {"selection": TERMS, "target": "income"}, {"outcome": f"income {TERMS}"}
DR, ON_TARGET = MI | {"selection": TERMS}, {"selection": "~ income", "target": "income"}
BY_MARGINS = {"selection": "~ sex + edu", "target": "income", "design": None, "pop_totals": MARGINS}
FEW_REPLICATES = npp.control_inf(num_boot=5, var_method="bootstrap")


def clustered(**options):
    call = {"ids": "~psu", "strata": "~region", "weights": "~weight", "nest": True} | options
    return npp.svydesign(**{"data": SURVEY} | call)


def supplied():
    return npp.svrepdesign(data=SURVEY, weights="~weight", repweights="^rep", type="bootstrap")


def fit(*parts, **options):
    call = {"data": SAMPLE, "design": DATA.design, "seed": 1}
    for part in (*parts, options):
        call |= part
    return npp.nonprob(**call)


def panel_fit(design, **options):
    panel = npp.datasets.load_panel()
    return npp.nonprob(panel, "~ age + sex", target="spend", design=design, seed=1, **options)


def from_matrices(method):
    matrices = (frame[["age", "web"]].assign(one=1) for frame in (SAMPLE, DATA.reference))
    return method(SAMPLE.income, *matrices, DATA.design)


DESIGNS = {
    "clusters": clustered,
    "two stages": lambda: clustered(ids="~ psu + id", fpc="~ n_psu + n_in_psu", weights=None),
    "lonely": lambda: clustered(
        data=SURVEY[(SURVEY.region != "01") | (SURVEY.psu == SURVEY.psu[0])], lonely_psu="adjust"
    ),
    "subset, scaled": lambda: clustered().subset("age > 30").scaled_to(30000),
    "census": lambda: npp.census(SURVEY, counts="weight"),
    "supplied": supplied,
    "supplied, subset": lambda: supplied().subset(SURVEY.age > 30),
    "supplied, calibrated": lambda: supplied().calibrate("sex", SEXES),
    "calibrated": lambda: clustered().calibrate(
        "~ sex + log(age)", SEXES | {"log(age)": 180_000}, "logit", (0.2, 5)
    ),
    "calibrated twice": lambda: (
        clustered()
        .calibrate("sex", SEXES)
        .subset("age > 30")
        .calibrate("~ cut(age, c(30, 50, 100)) - 1", {"cut(age, c(30, 50, 100))": BANDS})
        .scaled_to(40000)
    ),
    **{
        kind: lambda kind=kind: clustered().as_replicate(kind, seed=2, mse=kind == "JKn")
        for kind in ("JKn", "BRR", "Fay")
    },
    **{
        kind: lambda kind=kind: clustered().as_replicate(kind, 20, seed=2).subset("age > 30")
        for kind in ("subbootstrap", "mrbbootstrap")
    },
    "calibrated, replicated": lambda: (
        clustered().calibrate("sex", SEXES).as_replicate("BRR", seed=2)
    ),
    "replicated, calibrated": lambda: (
        clustered().as_replicate(replicates=20, seed=2).calibrate("sex", SEXES, "raking")
    ),
    "of a fit": lambda: panel_fit(clustered()).as_design(10),
}
BANDS = {"(30,50]": 20000, "(50,100]": 19000}
SELECTIONS = {
    **{name: name for name in ("probit", "cloglog", "raking", "linear", "alp", "ev")},
    "bounded": npp.Calibration("logit", (0.3, 4)),
    "frank": npp.Frank(groups=5),
    "tree": npp.Tree(min_prob=30),
    "cart": "cart",
    "scaled alp": npp.ALP(scaled=True),
    "valliant-dever": npp.ValliantDever(),
    "kim-wang": npp.KimWang("id"),
    "method_ps": npp.method_ps("probit"),
}
RESAMPLED = {
    "lsw": npp.LSW("id"),
    "dependent lsw": npp.LSW("id", dependent=True),
    "classifier": npp.ElliottValliant(
        classifier=LogisticRegression(), rebalance=npp.Rebalance("mix")
    ),
}
FITS = {
    "ipw": lambda: fit(IPW, target="~ income + votes + edu"),
    "one target": lambda: fit(IPW, target="~ income + edu")["edu"],
    "gee": lambda: fit(IPW, control_selection=npp.control_sel(est_method="gee", gee_h_fun=2)),
    "preprint": lambda: fit(IPW, control_inference={"compat": "nonprobsvy-0.2"}),
    "ht": lambda: fit(IPW, pop_size=3000, control_inference={"denominator": "ht", "alpha": 0.1}),
    "no se": lambda: fit(IPW, se=False),
    "subset, case weights": lambda: fit(IPW, subset="age > 30", case_weights="twice"),
    "missing target": lambda: fit(IPW, target="some"),
    "bootstrap": lambda: fit(DR, control_inference=FEW_REPLICATES),
    "steps": lambda: fit(IPW).trim(quantiles=(0, 0.95)).calibrate("sex", MARGINS).trim(upper=20),
    "stepwise": lambda: fit(IPW, control_selection={"stepwise": "pairwise"}),
    "groups": lambda: fit(IPW, selection="~ edu", method_selection=npp.Groups()),
    **{name: lambda m=m: fit(IPW, method_selection=m) for name, m in SELECTIONS.items()},
    **{
        name: lambda m=m: fit(IPW, method_selection=m, control_inference=FEW_REPLICATES)
        for name, m in RESAMPLED.items()
    },
    "empirical": lambda: fit(ON_TARGET, method_selection=npp.EmpiricalLikelihood(TERMS)),
    "normal": lambda: fit(ON_TARGET, method_selection=npp.SampleLikelihood(TERMS)),
    "imputed": lambda: fit(
        IPW, selection=f"{TERMS} + income", method_selection=npp.ImputedMembership("id")
    ),
    "glm": lambda: fit(MI, control_inference={"mi_fpc": True}),
    "binomial": lambda: fit(outcome=f"votes {TERMS}", family_outcome="binomial"),
    "multinomial": lambda: fit(outcome=f"edu {TERMS}", family_outcome="multinomial"),
    **{name: lambda name=name: fit(MI, method_outcome=name) for name in ("nn", "pmm", "npar")},
    "learner": lambda: fit(DR, method_outcome=LinearRegression(), control_outcome={"nfolds": 2}),
    "forest": lambda: fit(
        MI, method_outcome=RandomForestRegressor(3), control_inference={"num_boot": 3}
    ),
    "multilevel": lambda: fit(
        outcome="votes ~ web", family_outcome="binomial", method_outcome=npp.Multilevel("edu")
    ),
    "multilevel, census": lambda: fit(
        outcome="votes ~ sex",
        family_outcome="binomial",
        method_outcome=npp.Multilevel("edu"),
        design=npp.census(PEOPLE),
    ),
    "doubly robust": lambda: fit(DR),
    "joint": lambda: fit(DR, control_inference={"bias_correction": True}),
    "penalised": lambda: fit(
        DR,
        control_inference={"vars_selection": True},
        **{f"control_{role}": {"nlambda": 5, "nfolds": 2} for role in ("selection", "outcome")},
    ),
    "margins": lambda: fit(BY_MARGINS),
    "means": lambda: fit(MI, design=None, pop_means={"age": 47, "web": 0.1}, pop_size=3000),
    "numeric codes": lambda: fit(
        BY_MARGINS, selection="code", pop_totals={"code": PEOPLE.code.value_counts()}
    ),
    "matrices": lambda: from_matrices(npp.method_glm),
    "matched matrices": lambda: from_matrices(npp.method_pmm),
    "own replicates": lambda: panel_fit(supplied(), control_inference={"var_method": "bootstrap"}),
    "calibrated reference": lambda: panel_fit(DESIGNS["calibrated"]()),
}
STORED_FIGURES = {
    "output": lambda fit: fit.output,
    "confint": lambda fit: fit.confint(0.8),
    "confidence_interval": lambda fit: fit.confidence_interval,
    "extract": lambda fit: fit.extract(),
    "se_components": lambda fit: fit.se_components,
    "vcov": lambda fit: fit.vcov(),
    "boot_sample": lambda fit: fit.boot_sample,
}
FIT_MEMBERS = STORED_FIGURES | {
    "sizes": lambda fit: fit.nobs() / fit.pop_size(),
    "weights": lambda fit: pd.concat([fit.weights(), fit.ipw_weights, fit.ps_scores], axis=1),
    "coef": lambda fit: fit.coef(),
    "selection": lambda fit: fit.selection and fit.selection.vcov,
    "outcome": lambda fit: fit.outcome and next(iter(fit.outcome.values())).coefficients,
    "ys_nons_pred": lambda fit: fit.ys_nons_pred,
    "ys_rand_pred": lambda fit: fit.ys_rand_pred,
    "check_balance": lambda fit: fit.check_balance(),
    "diagnostics": lambda fit: fit.diagnostics(),
    "measures": lambda fit: fit.measures(),
    "totals": lambda fit: fit.estimate(by="sex", stat="total"),
    "quantiles": lambda fit: fit.estimate(next(iter(fit), None), stat="quantile", q=[0.25, 0.5]),
}
# These take longer, so each is tried on one fit.
OTHER_CALLS = {
    "table": lambda: fit(IPW, control_inference=FEW_REPLICATES).table(
        "votes", "sex", MARGINS["sex"]
    ),
    "bayes table": lambda: fit(IPW).table("votes", "edu", MARGINS["edu"], "bayes"),
    "sensitivity": lambda: fit(IPW).sensitivity("income", [0, 0.01]).table,
    "goodness_of_fit": lambda: FITS["normal"]().goodness_of_fit(3, seed=1),
    "compare": lambda: npp.compare({"IPW": fit(IPW), "MI": fit(MI)}).table,
    "update": lambda: FITS["steps"]().update(target="votes").output,
    "aic": lambda: fit(IPW).selection.aic_terms,
    "read_data": lambda: npp.read_data(Path(npp.__file__).parents[1] / "data" / "panel.csv"),
}
DESIGN_MEMBERS = {
    "mean": lambda design: design.mean("~ age + edu", by="sex"),
    "total": lambda design: design.total("~ web + sex"),
    "vcov": lambda design: design.vcov("~ age + web"),
    "rows": lambda design: design.data[["id", "edu"]].assign(weight=design.weights()),
    "degf": lambda design: pd.Series({repr(design): design.degf}),
    "replicate_weights": lambda design: design.replicate_weights().iloc[::20],
    "rscales": lambda design: design.rscales * (1 + design.mse) if hasattr(design, "mse") else None,
}
SURVEY_FLAGS = "--reference survey.csv --weights weight --strata region --ids psu --fpc n_psu"
COMMANDS = {
    "weighting": f"{SURVEY_FLAGS} --selection 'age + sex' --target spend,votes --by edu",
    "doubly robust": f"{SURVEY_FLAGS} --selection age --method-selection probit "
    "--outcome 'votes ~ age' --method-outcome glm --family binomial --variance analytic --seed 1 "
    "--lonely-psu adjust --scale-to 50000 --pop-size 50000 --encoding utf-8 --decimal .",
    "margins": "--totals margins.csv --selection sex --target spend --method-selection raking",
}
# The manual of the release shows these paths.
IMPORT_PATHS = [
    "nonprobpy.results.model_view.ModelView",
    "nonprobpy.results.comparison.Comparison",
    "nonprobpy.results.sensitivity.Sensitivity",
    "nonprobpy.datasets.simulation.Simulation",
    "nonprobpy.selection.link_functions.PropensityFunctions",
    "nonprobpy.selection.base.SelectionMethod",
    "nonprobpy.selection.index.IndexFit",
    "nonprobpy.selection.index.IndexModel",
]


def fit_by_the_manuals_own_method():
    from nonprobpy.selection.base import SelectionMethod
    from nonprobpy.selection.index import IndexFit, IndexModel

    class LogLinearModel(IndexModel):
        label = "log-linear"

        def nonprob_curve(self, eta):
            return np.ones_like(eta), None

        def reference_curve(self, eta):
            return np.exp(eta), np.exp(eta)

        def weight(self, eta):
            return np.exp(-eta), -np.exp(-eta)

        def predictor_for(self, rate):
            return np.log(rate)

    class LogLinear(SelectionMethod):
        def _options_used(self, setting):
            setting.require_rows("LogLinear")
            return {"epsilon", "maxit"}

        def _fit(self, task):
            return IndexFit.solve(LogLinearModel(), task)

    return fit(IPW, method_selection=LogLinear()).trim(quantiles=(0, 0.99)).estimate(by="sex")


OTHER_CALLS["a method of one's own"] = fit_by_the_manuals_own_method


def answers(subject, members):
    """What each member gives, as a frame. A member that is refused promises nothing."""
    found = {}
    for name, member in members.items():
        with contextlib.suppress(npp.InputError):
            if (answer := member(subject)) is not None:
                found[name] = pd.DataFrame(answer)
    return found


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [(p.name, p.kind.name, repr(p.default)) for p in listed if p.name != "self"]


def interface(import_paths=IMPORT_PATHS, also_returned=()):
    """Every public name, with its arguments and their defaults if it can be called."""
    names = {}
    for module in (npp, npp.datasets):
        names |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for path in import_paths:
        module, name = path.rsplit(".", 1)
        names[path] = getattr(importlib.import_module(module), name)
    result = fit(DR)
    returned = {
        "result": result,
        "model": result.selection,
        "design": clustered(),
        "replicate design": supplied(),
        "comparison": npp.compare({"DR": result}),
        "sensitivity": fit(IPW).sensitivity("income", [0]),
        "simulation": DATA,
        "method_ps": npp.method_ps(),
    } | dict(also_returned)
    found = {}
    for name, thing in names.items():
        is_made_by_the_package = name in import_paths or thing in (npp.NonprobResult, npp.Design)
        is_error = isinstance(thing, type) and issubclass(thing, Exception)
        has_arguments = callable(thing) and not is_made_by_the_package and not is_error
        found[name] = parameters(thing) if has_arguments else None
    for owner, thing in returned.items():
        for name in (name for name in dir(thing) if not name.startswith("_")):
            member = getattr(thing, name)
            found[f"{owner}.{name}"] = parameters(member) if inspect.ismethod(member) else None
    return found


def command(arguments):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        assert main(shlex.split(arguments)) == 0
    return printed.getvalue()


def command_line(folder, commands=COMMANDS):
    """The flags, and for each command what it prints and the bytes of its file of weights."""
    found = {"flags": set(re.findall(r"--[a-z-]+", command("--help") + command("fit --help")))}
    with contextlib.chdir(folder):
        npp.datasets.load_panel().to_csv("panel.csv", index=False)
        npp.datasets.load_survey().to_csv("survey.csv", index=False)
        Path("margins.csv").write_text("variable,level,total\nsex,f,24608\nsex,m,23392\n")
        for name, flags in commands.items():
            printed = command(f"fit panel.csv {flags} --json --weights-out weights.csv")
            found[name] = pd.read_json(io.StringIO(printed)), Path("weights.csv").read_bytes()
    return found


def run(folder):
    fits = {name: make() for name, make in FITS.items()}
    designs = {name: make() for name, make in DESIGNS.items()}
    unseeded = fit(IPW, control_inference=FEW_REPLICATES, seed=None)
    dropped_operator = None
    with contextlib.suppress(npp.InputError):
        dropped_operator = fit(IPW, target="~ income - votes")
    seen = {
        "package": npp.__file__,
        "interface": interface(),
        "command line": command_line(folder),
        "fits": {name: answers(result, FIT_MEMBERS) for name, result in fits.items()},
        "printed": {name: repr(result) for name, result in fits.items()},
        "summaries": {name: repr(result.summary()) for name, result in fits.items()},
        "designs": {name: answers(design, DESIGN_MEMBERS) for name, design in designs.items()},
        "other calls": {name: pd.DataFrame(call()) for name, call in OTHER_CALLS.items()},
        "unseeded": answers(unseeded, FIT_MEMBERS),
    }
    stored = {
        "seen": seen,
        **{f"fit {name}": result for name, result in fits.items()},
        **{f"design {name}": design for name, design in designs.items()},
        "unseeded": unseeded,
        "dropped operator": dropped_operator,
        "mixed": {
            "methods": (SELECTIONS["tree"], FEW_REPLICATES),
            "fits": [fits["ipw"], fits["glm"], fits["ipw"]],
            "comparison": npp.compare({"IPW": fits["probit"], "MI": fits["glm"]}),
            "sensitivity": fits["probit"].sensitivity("income", [0]),
            "design": designs["clusters"],
            "note": "kept",
        },
    }
    for name, thing in stored.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
    for protocol in (0, 2, 5):
        both = [fits["steps"], designs["supplied"]]
        (folder / f"protocol {protocol}.pickle").write_bytes(pickle.dumps(both, protocol))


if __name__ == "__main__":
    warnings.simplefilter("ignore", npp.NonprobWarning)
    run(Path(sys.argv[1]))
