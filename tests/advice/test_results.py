"""The advice of a result's members."""

import pickle
from functools import cache, partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl

import nonprobpy as npp
from nonprobpy.banner import workbook
from tests.advice.support import (
    BOOTSTRAP,
    CENSUS,
    CLUSTERED,
    DESIGN,
    MARGINS,
    NORMALISED,
    PANEL,
    SHARES_CENSUS,
    Advice,
    dr,
    followed,
    inference,
    ipw,
    ipw_fit,
    mi,
    mi_fit,
    weights_only,
    with_warnings,
)
from tests.support import with_party

PARTIES = with_party(PANEL)
ROUTED = PANEL.assign(votes=PANEL.votes.where(PANEL.age > 30))
SKIPPED = {"data": ROUTED, "target": "~ spend + votes"}
EXPORT = PANEL.assign(
    radio=pd.Series("Radio", PANEL.index).where(PANEL.votes == 1),
    media=np.array(["TV", "Radio", "TV,Radio"])[PANEL.index % 3],
    ticks=[f"a{row % 11};b{row % 13}" for row in PANEL.index],
)
AREAS = dict.fromkeys(PANEL.region, 0.5)
RAKED = {"selection": "~ sex + edu", "method_selection": "raking"}
EL = npp.EmpiricalLikelihood("~ web + age + sex")
weights_fit = cache(weights_only)
jointly = cache(
    partial(dr, outcome="spend + visits ~ age + sex", **inference(bias_correction=True))
)
refitted = cache(partial(ipw, data=ROUTED, target="votes", missing_target="refit"))
no_errors = cache(partial(ipw, se=False))
party_fit = cache(partial(ipw, data=PARTIES, target="party"))
multilevel = partial(
    mi, outcome="votes ~ sex + (1 | region)", family_outcome="binomial", design=CENSUS
)
multilevel_fit = cache(multilevel)


@cache
def answers_fit():
    return mi(data=PARTIES, outcome="party ~ (1 | region)", design=CENSUS)


def member(name, fit=ipw_fit):
    """A member of a fit that is made on first use."""
    return lambda *arguments, **keywords: getattr(fit(), name)(*arguments, **keywords)


def after(name, *arguments, fit=ipw, **given):
    """A call whose keywords change the fit, before the member is called."""
    return lambda **keywords: getattr(fit(**keywords), name)(*arguments, **given)


def plotted(fit, *arguments, **keywords):
    """The limits of the axes, which follow the figures."""
    drawn = fit().plot(*arguments, **keywords)
    limits = [each.viewLim.bounds for each in drawn.figure.axes]
    plt.close("all")
    return limits


def table(target="votes", fit=ipw, **keywords):
    return fit(**inference(**BOOTSTRAP)).table(
        target, **{"by": "sex", "domain_sizes": CENSUS, "method": "ipf"} | keywords
    )


def differences(**fits):
    return npp.compare({name: fit() for name, fit in fits.items()}).differences()


def bounded_below(lower):
    return ipw(selection="~ age + web", method_selection=npp.Calibration("linear", (lower, None)))


def lazily(selection="~ sex + edu"):
    return ipw(data=pl.from_pandas(PANEL).lazy(), selection=selection)


def nonignorable(**keywords):
    return ipw(selection="~ age + spend", method_selection=EL, **keywords)


estimate = member("estimate")

test_advice = followed(
    # Estimates
    Advice(
        "For a median, use stat='quantile'", partial(estimate, stat="median"), {"stat": "quantile"}
    ),
    Advice(
        "Add stat='quantile', or drop it",
        partial(estimate, q=0.9),
        {"stat": "quantile"},
        {"q": 0.5},
    ),
    Advice("A ratio needs over=", partial(estimate, stat="ratio"), {"over": "visits"}),
    Advice(
        "Add stat='ratio', or drop it",
        partial(estimate, over="visits"),
        {"stat": "ratio"},
        {"over": None},
    ),
    Advice(
        "shares do not tell it. Give pop_size",
        partial(after("estimate", stat="total"), selection="~ sex", design=SHARES_CENSUS),
        {"pop_size": 48000},
    ),
    Advice(
        "Give pop_size, or use design.scaled_to(",
        partial(after("estimate", stat="total", fit=mi), design=NORMALISED),
        {"pop_size": 48000},
        {"design": NORMALISED.scaled_to(48000)},
    ),
    Advice(
        "Name a numeric one in target=",
        partial(member("estimate", party_fit), stat="quantile"),
        {"target": "spend"},
    ),
    Advice(
        ("add a condition such as where=", "'!is.na(votes)'"),
        lambda **where: ipw(**SKIPPED, missing_target="domain").estimate(
            "spend", stat="ratio", over="votes", **where
        ),
        {"where": "!is.na(votes)"},
    ),
    Advice(
        ("add a condition such as where=", "'!is.na(votes)'"),
        lambda **where: ipw(**SKIPPED, missing_target="domain").estimate(
            "votes", stat="ratio", over="spend", **where
        ),
        {"where": "!is.na(votes)"},
    ),
    Advice(
        "To compare them in the same people, use fit.update(missing_target='domain')",
        lambda **options: ipw(**SKIPPED).update(**options).contrast(where="!is.na(votes)"),
        {"missing_target": "domain"},
    ),
    Advice(
        "Name a column, as in fit.estimate('q1'), or use fit.update(target='q1')",
        member("estimate", weights_fit),
        lambda: weights_fit().estimate("spend"),
        lambda: weights_fit().update(target="spend").estimate(),
    ),
    Advice(
        "fit.update(se=True) computes them",
        member("confint", no_errors),
        lambda: no_errors().update(se=True).confint(),
    ),
    Advice(
        "left of the ~, with fit.update(outcome=...); or use inverse probability weighting",
        partial(member("estimate", mi_fit), "votes"),
        lambda: mi_fit().update(outcome="spend + votes ~ age").estimate("votes"),
        partial(estimate, "votes"),
    ),
    Advice(
        "Add the term, or add selection= for a doubly robust fit",
        after("estimate", by="edu", fit=mi),
        {"outcome": "spend ~ age + sex + edu"},
        {"selection": "~ age + sex + edu"},
    ),
    Advice(
        "each level has its own versus. Drop versus=",
        partial(member("contrast"), "spend", by="edu", versus="basic", consecutive=True),
        {"versus": None},
    ),
    Advice(
        "Name the columns to estimate, as in design.estimate(",
        DESIGN.estimate,
        {"target": "~ age + sex"},
    ),
    Advice(
        "A table needs by=, the variables",
        partial(member("table"), "votes", by=None, domain_sizes=MARGINS["sex"], method="direct"),
        {"by": "sex"},
    ),
    Advice(
        "by= for subgroups, or versus= for another target",
        partial(member("contrast"), "spend"),
        {"by": "sex"},
        {"versus": "visits"},
    ),
    Advice(
        "make them answers of one target, or use weights",
        lambda: mi(outcome="votes + visits ~ (1 | region)").contrast("votes", versus="visits"),
        lambda: answers_fit().contrast("party[Left]", versus="party[Right]"),
        lambda: ipw_fit().contrast("votes", versus="visits"),
    ),
    Advice(
        "After a pseudo-population bootstrap, use missing_target='domain' or boot_type='gamma'",
        partial(
            after("contrast", "spend", versus="votes"),
            **SKIPPED,
            method_selection="ev",
            missing_target="refit",
            **inference(**BOOTSTRAP, boot_type="pseudo_population"),
        ),
        {"missing_target": "domain"},
        inference(**BOOTSTRAP, boot_type="gamma"),
    ),
    Advice(
        "use fit.update(missing_target='refit'); if it did not apply to them, 'domain'",
        lambda **change: ipw(data=ROUTED).update(**change).estimate("votes", stat="total"),
        {"missing_target": "refit"},
        {"missing_target": "domain"},
    ),
    Advice(
        "for a newer one, use fit.update(data=...)",
        partial(estimate, "party"),
        lambda: ipw_fit().update(data=PARTIES).estimate("party"),
    ),
    Advice(
        "has several columns. Group it with cut() instead",
        partial(estimate, by="poly(age, 2)"),
        {"by": "cut(age, 2)"},
    ),
    Advice(
        "and group a continuous variable with cut()",
        lambda by="x": ipw(data=pd.concat([PANEL] * 7).assign(x=range(7 * len(PANEL)))).estimate(
            by=by
        ),
        {"by": "cut(x, 2)"},
    ),
    # Doubtful columns
    Advice(
        ("['radio'].notna(). Give the changed data to", "changed data to fit.update(data=...)"),
        lambda: ipw(data=EXPORT).estimate("radio"),
        lambda: (
            ipw_fit().update(data=EXPORT.assign(radio=EXPORT["radio"].notna())).estimate("radio")
        ),
    ),
    Advice(
        ("For ticked and not ticked, add the columns of", "data['media'].str.get_dummies(',')"),
        lambda: ipw(data=EXPORT).estimate("media"),
        lambda: (
            ipw_fit().update(data=EXPORT.join(EXPORT["media"].str.get_dummies(","))).estimate("TV")
        ),
    ),
    Advice(
        ("several answers, make a column for each with", "['ticks'].str.get_dummies(separator)"),
        partial(ipw, data=EXPORT, target="ticks"),
        {"data": EXPORT.join(EXPORT["ticks"].str.get_dummies(";")), "target": "a1"},
    ),
    # Weights
    Advice(
        "use fit.update(target=None, outcome=None).predict_weights(new)",
        lambda: refitted().predict_weights(PANEL[["age", "sex"]].head()),
        lambda: refitted().predict_weights(ROUTED.dropna().head()),
        lambda: (
            refitted()
            .update(target=None, outcome=None)
            .predict_weights(PANEL[["age", "sex"]].head())
        ),
    ),
    Advice(
        "mass imputation has none. Add selection=", after("weights", fit=mi), {"selection": "~ age"}
    ),
    Advice(
        ("needs one of them: use fit[", "fit['spend'].weights()"),
        lambda: jointly().weights(),
        lambda: jointly()["spend"].weights(),
    ),
    Advice(
        "Name some, as in '~ age + sex'",
        lambda **formula: ipw(selection="~ 1").check_balance(**formula),
        {"formula": "~ age + sex"},
    ),
    Advice(
        "Put them in a column of the data, and give its name",
        partial(after("predict_weights", PANEL.assign(w=2)), base_weights=np.full(len(PANEL), 2)),
        {"data": PANEL.assign(w=2), "base_weights": "w"},
    ),
    Advice(
        "Write it with fixed numbers",
        partial(after("predict_weights", PANEL.query("age > 60")), subset="scale(age) > 0"),
        {"subset": "age > 45"},
    ),
    Advice(
        ("y_model is for the fit's targets. Write it as", "'~ web'"),
        partial(member("measures"), y_model="votes ~ web"),
        lambda: ipw_fit().measures(y_model="~ web").dropna(axis=1),
    ),
    # Trimming and calibrating
    Advice(
        "or quantiles, such as (0, 0.99)",
        member("trim"),
        {"quantiles": (0, 0.99)},
        {"lower": 20, "upper": 50},
    ),
    Advice(
        "Give lower and upper, or drop it",
        partial(member("trim"), quantiles=(0, 0.99), relative=True),
        {"relative": False},
        {"quantiles": None, "lower": 0.7, "upper": 1.5},
    ),
    Advice(
        "multiples of the mean weight, set relative=True",
        partial(member("trim"), lower=0.8),
        {"relative": True},
    ),
    Advice(
        "as in trim(0.2, 5, relative=True)",
        partial(after("trim", 2, 5, relative=True), selection="~ age + web + edu"),
        lambda: ipw(selection="~ age + web + edu").trim(0.2, 5, relative=True),
    ),
    Advice("unless you set relative=True", partial(member("trim"), 0.7, 1.5), {"relative": True}),
    Advice(
        "Give counts of units, or shares or percentages",
        partial(member("calibrate"), "~ sex", pop_totals={"sex": {"f": 246, "m": 234}}),
        *({"pop_totals": {"sex": {"f": 51 * scale, "m": 49 * scale}}} for scale in (480, 0.01, 1)),
    ),
    Advice(
        "bias that the interval does not show. Widen the bounds",
        lambda: ipw(selection="~ web").trim(0.8, 1.2, relative=True),
        lambda: ipw(selection="~ web").trim(0.2, 5, relative=True),
        partial(ipw, selection="~ web", method_selection=npp.Calibration(bounds=(0.2, 5))),
    ),
    Advice(
        "To meet the margins within bounds, fit with method_selection=Calibration(bounds=(0.2, 5))",
        lambda: ipw(**RAKED).trim(0.8, 1.2, relative=True),
        partial(ipw, selection="~ sex + edu", method_selection=npp.Calibration(bounds=(0.2, 5))),
    ),
    # Regressions and tables
    Advice(
        "one response left of the ~, as in",
        partial(member("regress"), "~ age"),
        lambda: ipw_fit().regress("spend ~ age + sex"),
    ),
    Advice(
        "as in '+ offset(log(days))'",
        partial(member("regress"), "visits ~ sex:offset(log(age))", "poisson"),
        lambda: ipw_fit().regress("visits ~ sex + offset(log(age))", "poisson"),
    ),
    Advice(
        ("For one answer against the rest, write I(", "I(party == 'Right')"),
        partial(member("regress", party_fit), "party ~ sex"),
        lambda: party_fit().regress("I(party == 'Right') ~ sex"),
    ),
    Advice(
        "Write cbind(successes, failures), with family='binomial'",
        partial(member("regress"), "cbind(votes, 1 - votes) ~ sex"),
        {"family": "binomial"},
    ),
    Advice(
        "after se=False, use fit.update(se=True)",
        lambda: no_errors().regress("spend ~ edu").test("edu"),
        lambda: no_errors().update(se=True).regress("spend ~ edu").test("edu"),
    ),
    Advice(
        "with selection= and without outcome=. For this fit's own targets, use estimate(by=)",
        partial(after("regress", "votes ~ sex", fit=mi)),
        {"outcome": None, "selection": "~ age + sex"},
        lambda: mi_fit().estimate(by="sex"),
        lambda: mi_fit().contrast("spend", by="sex"),
    ),
    Advice(
        "Name the questions, as in crosstab(",
        partial(member("crosstab"), None),
        lambda: ipw_fit().crosstab("~ votes + edu", by="~ sex + region"),
    ),
    Advice(
        "Group it with cut(), or use estimate(by=)",
        partial(member("crosstab"), "votes", by="I(id %% 250)"),
        {"by": "cut(id %% 250, 3)"},
        lambda: ipw_fit().estimate("votes", by="I(id %% 250)")["estimate"],
    ),
    # Small areas
    Advice(
        "Use outcome='y ~ x + (1 | area)', without selection=",
        partial(after("draws", fit=multilevel), selection="~ sex"),
        {"selection": None},
    ),
    Advice(
        "to must give each area's known result, as in",
        partial(member("shift", multilevel_fit), "votes", "region", to=0.5),
        {"to": AREAS},
    ),
    Advice(
        "shift() needs by=",
        partial(member("shift", multilevel_fit), "votes", by=None, to=AREAS),
        {"by": "region"},
    ),
    Advice(
        "or give a frame with a column for each answer",
        partial(member("shift", answers_fit), target="party", by="region", to=AREAS),
        {"target": "party[Right]"},
        {"to": pd.DataFrame({"Left": 0.2, "Centre": 0.3, "Right": pd.Series(AREAS)})},
    ),
    Advice(
        "or give the census as shares",
        after("shift", "votes", "region", AREAS | {"01": 0.001}, fit=multilevel),
        {"design": SHARES_CENSUS},
        lambda: multilevel_fit().shift("votes", "region", {"02": 0.5}),
    ),
    Advice(
        "Say who was asked with subset=, or use fit.estimate(by=)",
        partial(table, fit=partial(ipw, **SKIPPED, missing_target="domain")),
        {
            "fit": partial(ipw, **SKIPPED, subset="age > 30"),
            "domain_sizes": {"f": 20000, "m": 19000},
        },
        lambda: ipw(**SKIPPED, missing_target="domain").estimate("votes", by="sex"),
    ),
    Advice(
        "cannot honour clusters=. Use an IPF method",
        partial(table, fit=partial(ipw, **CLUSTERED), method="bayes"),
        {"method": "ipf"},
    ),
    Advice(
        "== ...) for one level",
        partial(table, target="party", fit=partial(ipw, data=PARTIES), method="bayes"),
        {"method": "ipf"},
        {"target": "I(party == 'Left')"},
    ),
    Advice(
        "Group them with cut(), or use fit.estimate(by=)",
        partial(table, target="spend"),
        {"target": "cut(spend, 2)"},
        partial(estimate, by="sex"),
    ),
    Advice(
        "Merge domains, or use method='bayes'",
        partial(table, target="I(votes == 1 & sex == 'f')"),
        {"method": "bayes"},
    ),
    Advice(
        "Use the whole fit",
        partial(table, target="party", fit=lambda **_: party_fit()["party[Left]"]),
        {"fit": partial(ipw, data=PARTIES)},
    ),
    # Comparisons and tests
    Advice(
        "fit all terms first, and get the other by update()",
        partial(differences, a=lazily, b=partial(lazily, selection="~ sex")),
        lambda: npp.compare(
            {"a": (fit := lazily()), "b": fit.update(selection="~ sex")}
        ).differences(),
    ),
    Advice(
        "as in compare({'IPW': fit1, 'DR': fit2})",
        lambda: npp.compare([ipw_fit(), mi_fit()]),
        lambda: npp.compare({"IPW": ipw_fit(), "MI": mi_fit()}),
    ),
    Advice("needs two fits or more in compare()", partial(differences, a=ipw_fit), {"b": mi_fit}),
    Advice(
        "with se=False. Use fit.update(se=True)",
        partial(differences, a=mi_fit, b=no_errors),
        {"b": lambda: no_errors().update(se=True)},
    ),
    Advice(
        "Leave it out of compare(), or use method_outcome='glm'",
        partial(differences, a=ipw_fit, b=partial(mi, outcome="spend ~ age + (1 | edu)")),
        {"b": partial(mi, outcome="spend ~ age + edu", method_outcome="glm")},
    ),
    Advice(
        "Give them the same alpha",
        partial(differences, a=mi_fit, b=partial(ipw, **inference(alpha=0.1))),
        {"a": partial(mi, **inference(alpha=0.1))},
    ),
    Advice(
        "every row answered. Choose one with fit[name]",
        lambda: nonignorable(**SKIPPED, missing_target="refit").goodness_of_fit(5, seed=1),
        lambda: nonignorable(**SKIPPED, missing_target="refit")["spend"].goodness_of_fit(5, seed=1),
    ),
    Advice(
        "For a rough test, use fit.update(clusters=None)",
        lambda: nonignorable(**CLUSTERED).goodness_of_fit(5, seed=1),
        lambda: nonignorable(**CLUSTERED).update(clusters=None).goodness_of_fit(5, seed=1),
    ),
    Advice(
        "For other weights, see check_balance() and measures()",
        member("goodness_of_fit"),
        member("check_balance"),
        lambda: ipw_fit().measures().dropna(axis=1),
    ),
    # Sensitivity
    Advice(
        "as in ('income', [-0.1, 0, 0.1])",
        lambda: nonignorable().sensitivity(3),
        lambda: nonignorable().sensitivity("spend", [-0.01, 0, 0.01]),
    ),
    Advice(
        "as in phi=(0, 0.5, 1)", partial(member("pattern_mixture"), phi=[]), {"phi": (0, 0.5, 1)}
    ),
    Advice(
        "Add predictors, or use sensitivity()",
        partial(after("pattern_mixture"), selection="~ sex"),
        {"selection": "~ sex + age + web"},
        lambda: ipw(selection="~ sex").sensitivity("spend"),
    ),
    Advice(
        "Add some, or use sensitivity()",
        partial(after("pattern_mixture"), selection="~ 1"),
        {"selection": "~ age + web"},
        lambda: ipw(selection="~ 1").sensitivity("spend"),
    ),
    Advice(
        "Say who was asked with subset=, or use sensitivity()",
        partial(after("pattern_mixture", "votes"), **SKIPPED, missing_target="domain"),
        {"subset": "age > 30"},
        lambda: ipw(**SKIPPED, missing_target="domain").sensitivity("votes"),
    ),
    Advice(
        "such as 'spend' or 'party[Green]'",
        lambda: party_fit().tipping_point(["party"], 0.3),
        lambda: party_fit().tipping_point("party[Left]", 0.3).coefficient,
    ),
    Advice(
        "Use method_selection='raking' in place of outcome=",
        partial(
            after("sensitivity", "votes", fit=mi),
            outcome="votes ~ sex + edu",
            design=None,
            pop_totals=MARGINS,
        ),
        RAKED | {"outcome": None, "target": "votes"},
    ),
    Advice(
        "Use a smaller phi",
        lambda **phi: mi(
            outcome="votes ~ web", design=DESIGN.subset("abs(web - 1) < 0.2")
        ).pattern_mixture(**phi),
        {"phi": 0},
    ),
    # Plots
    Advice(
        "Give target= one of",
        partial(plotted, party_fit, "areas", by="region"),
        {"target": "party[Left]"},
    ),
    Advice(
        "as in fit.plot('areas', by='region')", partial(plotted, ipw_fit, "areas"), {"by": "region"}
    ),
    Advice(
        "as in fit.plot(target='q1'), or use fit.plot('balance')",
        partial(plotted, weights_fit, "estimates"),
        partial(plotted, weights_fit, target="votes"),
        partial(plotted, weights_fit, "balance"),
    ),
    Advice(
        "as in fit.plot(target='q1', by='sex')",
        partial(plotted, weights_fit, by="sex"),
        {"target": "votes"},
    ),
    Advice(
        "as with by='cut(age, c(17, 34, 54, 99))'",
        partial(plotted, no_errors, by="I(id %% 600)"),
        {"by": "cut(age, c(17, 34, 54, 99))"},
    ),
    Advice(
        "one of the fit's targets, use fit[name].plot(",
        partial(plotted, ipw_fit, "weights", target="spend"),
        {"target": None},
        partial(plotted, lambda: ipw_fit()["spend"], "weights"),
    ),
    Advice(
        "Raise the lower bound of the weights, or use plot('weights')",
        partial(plotted, partial(bounded_below, 0), "overlap"),
        partial(plotted, partial(bounded_below, 0.1), "overlap"),
        partial(plotted, partial(bounded_below, 0), "weights"),
    ),
    Advice(
        "Make a crosstab with fewer variables in by=",
        lambda by="~ age + sex": plotted(lambda: no_errors().crosstab("~ cut(spend, 10)", by=by)),
        {"by": "sex"},
    ),
    Advice(
        "Use plot('weights') or plot('balance')",
        partial(plotted, partial(ipw, design=None, pop_totals=MARGINS), "overlap"),
        *(
            partial(plotted, partial(ipw, design=None, pop_totals=MARGINS), kind)
            for kind in ("weights", "balance")
        ),
    ),
)


def test_bounds_on_the_final_weight_after_base_weights():
    base = np.random.default_rng(1).lognormal(0, 1.2, len(PANEL))
    fit = ipw(**RAKED, base_weights=base)

    # On its own, this first step warns again.
    trimmed, _ = with_warnings(partial(fit.trim, 0.4, 2.5, relative=True))
    bounded = partial(trimmed.calibrate, "~ sex + edu", bounds=(0.5, 2))
    says = "trim harder and then calibrate again within bounds: fit.trim(0.4, 2.5, relative=True)"
    Advice(says, partial(fit.trim, 0.8, 1.2, relative=True), bounded).check()
    weights = with_warnings(bounded)[0].weights()
    assert (weights / weights.mean()).between(0.2, 5).all()


def test_a_code_for_no_answer(tmp_path):
    scale = np.where(PANEL.index % 20, PANEL.index % 5 + 1, -99)
    PANEL.assign(trust=scale).to_csv(path := tmp_path / "panel.csv", index=False)

    def mean(target="trust", **options):
        return ipw(data=npp.read_data(path, **options)).estimate(target)

    says = ("off the scale. If so, read the file with na_values=", "{'trust': [-99]}", "I(trust)")
    Advice(says, mean, {"na_values": {"trust": [-99]}}, {"target": "I(trust)"}).check()


def test_tables_in_other_files(tmp_path, monkeypatch):
    tables = ipw_fit().crosstab("votes", by="sex")

    def as_csv():
        npp.write_data(tables.table, tmp_path / "tables.csv")
        return pd.read_csv(tmp_path / "tables.csv")

    says = "in another format, use write_data(tables.table, path)"
    Advice(says, partial(tables.to_excel, tmp_path / "tables.csv"), as_csv).check()
    monkeypatch.setattr(workbook, "_MOST_ROWS", 5)
    says = "or write_data(tables.table, path) for a CSV file"
    Advice(says, partial(tables.to_excel, tmp_path / "tables.xlsx"), as_csv).check()


def test_what_a_long_table_does_not_show(tmp_path):
    tables = with_warnings(lambda: no_errors().crosstab("~ factor(id %% 30)"))[0]
    assert "See them all in .table, or with .to_excel(path)" in repr(tables)
    assert tables.table["answer"].nunique() == 30
    tables.to_excel(tmp_path / "tables.xlsx")
    assert len(pd.read_excel(tmp_path / "tables.xlsx", "Tables", engine="openpyxl")) > 30


def test_a_table_is_no_stored_result(tmp_path):
    PANEL.to_csv(path := tmp_path / "panel.csv")
    says = "for a table of data, use read_data"
    Advice(says, partial(npp.load, path), partial(npp.read_data, path)).check()


def test_a_lazy_frame_that_has_changed(tmp_path):
    PANEL.to_csv(path := tmp_path / "panel.csv", index=False)
    fit = ipw(data=pl.scan_csv(path), selection="~ sex")
    PANEL.iloc[::2].to_csv(path, index=False)
    Advice(
        "Fit it again, with fit.update(data=...)",
        partial(fit.estimate, by="edu"),
        lambda: fit.update(data=pl.scan_csv(path)).estimate(by="edu"),
    ).check()


def halved(values):
    return values / 2


def test_a_stored_fit_that_cannot_be_fitted_again(monkeypatch):
    stored = pickle.dumps(ipw(selection="~ f(age)", functions={"f": halved}))
    monkeypatch.setitem(globals(), "halved", lambda values: values * np.nan)
    Advice(
        "The stored figures remain; update() can change the call",
        lambda: pickle.loads(stored).estimate(by="sex"),
        lambda: pickle.loads(stored).output,
        lambda: pickle.loads(stored).update(selection="~ age", functions=None).estimate(by="sex"),
    ).check()


def test_the_folder_of_the_jobs_data(tmp_path, jobs_folder):
    Advice(
        "Then pass that folder as path=, or name it in the environment variable",
        lambda path=tmp_path: npp.datasets.load_jvs(path=path),
        {"path": jobs_folder},
        {"path": None},  # The variable names it, or there would be no jobs_folder.
    ).check()
