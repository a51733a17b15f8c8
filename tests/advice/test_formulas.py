"""The advice about formulas, conditions and columns."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import nonprobpy as npp
from tests.advice.support import DESIGN, MARGINS, PANEL, SURVEY, Advice, followed, ipw, ipw_fit, mi

NOISE = np.random.default_rng(1).uniform(1, 2, len(PANEL))


def terms(says, refused, *advised, **keywords):
    """A case in which only the selection formula changes."""
    call = partial(ipw, selection=refused, **keywords)
    return Advice(says, call, *({"selection": formula} for formula in advised))


def in_both(**columns):
    """The keywords for the two samples with further columns."""
    design = npp.svydesign(data=SURVEY.assign(**columns), weights="weight")
    return {"data": PANEL.assign(**columns), "design": design}


def halved(values):
    return values / 2


def centred(values):
    return values - values.mean()


def under_other_index(values):
    return values.set_axis(values.index + 1)


def own(function, **keywords):
    return ipw(selection="~ f(age)", functions={"f": function}, **keywords)


def stored(function):
    return pickle.loads(pickle.dumps(own(function)))


def ordered_education(rows):
    return pd.Categorical(rows.edu, ["basic", "secondary", "tertiary", "university"], ordered=True)


DOTTED = in_both(
    a=lambda rows: np.where(rows.age > 45, "x.y", "x"),
    b=lambda rows: np.where(rows.sex == "f", "z", "y.z"),
)
MIXED = PANEL.age.astype(object).where(PANEL.index > 0, "66")
SPELLED = PANEL.sex.where(PANEL.index > 20, PANEL.sex.str.upper() + " ")
WITH_HOLES = PANEL.assign(web=PANEL.web.where(PANEL.index > 20))
SHUFFLED_INDEX = pd.Series(np.ones(len(PANEL)), PANEL.index + 5)

test_advice = followed(
    terms("Write '~ 1' or add terms", "~ 0", "~ 1", "~ 0 + sex"),
    terms("must be a formula in quotes, such as '~ age + sex'", 3, "~ age + sex"),
    terms("write it as '~ a + b'", "joined ~ age + sex", "~ age + sex"),
    terms("For a square, write I(a^2)", "~ age + age:age", "~ age + I(age^2)"),
    terms(
        ("For arithmetic, write I(age - web)", "is not among them"),
        "~ age - web",
        "~ I(age - web)",
        "~ age",
    ),
    terms(("For a power, write I(", "I(age^2)"), "~ age^2", "~ I(age^2)", "~ (age + sex)^2"),
    terms("Put arithmetic and comparisons inside I()", "~ sex + (age > 40)", "~ sex + I(age > 40)"),
    terms("'- 1' outside all brackets", "~ (sex - 1):age + 2", "~ sex:age - 1"),
    terms(
        "put back quotes round names with spaces",
        "~ my age",
        "~ `my age`",
        **in_both(**{"my age": lambda rows: rows.age}),
    ),
    terms('as in Q("a b")', "~ Q(age)", '~ Q("age")'),
    terms("as in C(edu, Treatment(", '~ Treatment("basic")', '~ C(edu, Treatment("basic"))'),
    terms(
        'drop it, or write Treatment("level")',
        "~ C(edu, Sum)",
        "~ C(edu)",
        '~ C(edu, Treatment("tertiary"))',
    ),
    terms(
        ("takes one level, as in", 'Treatment(reference="b")'),
        '~ C(sex, Treatment("f", "m"))',
        '~ C(sex, Treatment(reference="m"))',
    ),
    terms(
        "Widen the breaks, or set include.lowest = TRUE",
        "~ cut(age, c(18, 40, 99))",
        "~ cut(age, c(17, 40, 99))",
        "~ cut(age, c(18, 40, 99), include.lowest = TRUE)",
    ),
    terms("write ! for 'not'", "~ I(~(age > 40))", "~ I(!(age > 40))"),
    terms("needs fixed values, such as c(1, 2)", "~ cut(age, web)", "~ cut(age, c(1, 40, 99))"),
    terms("look alike; use a:b", "~ interaction(a, b)", "~ a:b", **DOTTED),
    terms(
        "give Boundary.knots or lower_bound and upper_bound",
        "~ bs(age, df=3, Boundary.knots=c(10, 99), lower_bound=10)",
        "~ bs(age, df=3, Boundary.knots=c(10, 99))",
        "~ bs(age, df=3, lower_bound=10, upper_bound=99)",
    ),
    terms("give either df or knots", "~ cr(age)", "~ cr(age, df=3)", "~ cr(age, knots=c(40))"),
    terms(
        "give df or knots, not both",
        "~ ns(age, df=2, knots=40)",
        "~ ns(age, df=2)",
        "~ ns(age, knots=40)",
    ),
    terms(
        "lower df or give other knots",
        "~ ns(pmax(age, 45), df=4)",
        "~ ns(pmax(age, 45), df=1)",
        "~ ns(pmax(age, 45), knots=60)",
    ),
    terms(
        "a lower_bound and an upper_bound that hold",
        "~ bs(age, df=3, lower_bound=30)",
        "~ bs(age, df=3, lower_bound=10, upper_bound=99)",
    ),
    terms(
        "Use terms such as I(age^2), or give the breaks and knots yourself",
        "~ poly(age, 2)",
        "~ age + I(age^2)",
        design=None,
        pop_totals={"(Intercept)": 48000, "age": 2209109, "I(age^2)": 114e6},
    ),
    terms(
        "give the breaks and knots yourself",
        "~ cut(age, 2)",
        "~ cut(age, c(17, 45, 99))",
        design=None,
        pop_totals={"cut(age, c(17, 45, 99))": {"(17,45]": 24000, "(45,99]": 24000}},
    ),
    Advice(
        "Give the breaks yourself",
        lambda cuts=3: ipw(selection=f"~ cut(age, {cuts})").predict_weights(PANEL.assign(age=98)),
        {"cuts": "c(17, 40, 60, 99)"},
    ),
    Advice(
        "use %in% or an ordered category",
        partial(ipw, selection="~ I(edu > 'secondary')"),
        {"selection": "~ I(edu %in% c('tertiary', 'university'))"},
        in_both(edu=ordered_education),
    ),
    Advice(
        "Fill them in the frame first, for instance with fillna",
        partial(ipw, data=WITH_HOLES, selection="~ ifelse(is.na(web), 0, web)"),
        {"data": WITH_HOLES.fillna({"web": 0}), "selection": "~ web"},
    ),
    Advice(
        "as in 'a + b'. Write a product as I(a * b)",
        partial(ipw, target="~ 1"),
        {"target": "~ I(spend * votes)"},
    ),
    Advice(
        "without the leading ~; 'not' is !",
        partial(ipw, subset="~(age > 40)"),
        {"subset": "!(age > 40)"},
    ),
    Advice(
        "write == to compare",
        partial(ipw, subset="sex = 'f'", selection="~ age"),
        {"subset": "sex == 'f'"},
    ),
    Advice(
        ("To cross categories, write interaction(", "I(spend * votes)"),
        partial(ipw, target="~ spend:votes"),
        {"target": "~ I(spend * votes)"},
    ),
    *(
        Advice(
            ("To cross categories, write ", "sex:edu"),
            partial(call, by="~ sex * edu"),
            {"by": "~ sex:edu"},
        )
        for call in (lambda by: ipw_fit().estimate(by=by), partial(DESIGN.mean, "age"))
    ),
    Advice(
        ("To compute it, write I(", "I(spend - visits)", "needs back quotes, as in `a-b`"),
        partial(ipw, data=PANEL.assign(**{"spend-visits": NOISE}), target="~ spend-visits"),
        {"target": "~ I(spend - visits)"},
        {"target": "~ `spend-visits`"},
    ),
    Advice(
        "must name one column. Write a product as '~ I(a * b)'",
        partial(ipw, data=PANEL.assign(a=NOISE, b=2), base_weights="~ a + b"),
        {"base_weights": "~ I(a * b)"},
    ),
    # The user's functions
    Advice(
        ("can also call your own: nonprob(..., functions=", "{'halved': ...}"),
        partial(ipw, selection="~ halved(age)"),
        {"functions": {"halved": halved}},
    ),
    Advice(
        "Give the function itself", partial(own, function=halved(PANEL.age)), {"function": halved}
    ),
    Advice(
        "if only the index differs, return .to_numpy()",
        partial(own, function=under_other_index),
        {"function": lambda values: under_other_index(values).to_numpy()},
    ),
    Advice(
        "Write its centres or cut points into it as numbers",
        partial(own, function=centred, case_weights=NOISE),
        {"function": lambda values: values - 45},
    ),
    Advice(
        "Define it with def at the top level",
        partial(stored, function=lambda x: x / 2),
        {"function": halved},
    ),
    # Columns
    Advice(
        "with pd.to_numeric or .astype('string')",
        partial(ipw, data=PANEL.assign(age=MIXED)),
        {"data": PANEL.assign(age=pd.to_numeric(MIXED))},
        lambda: ipw(data=PANEL.assign(age=MIXED.astype("string")), selection="~ sex").estimate(
            "spend", where="age == '66.0'"
        ),
    ),
    Advice(
        "Convert the column with pd.to_numeric",
        partial(ipw, data=PANEL.assign(w="2"), case_weights="w"),
        {"data": PANEL.assign(w=pd.to_numeric(PANEL.assign(w="2").w))},
    ),
    Advice(
        "for instance with .str.strip().str.lower()",
        partial(ipw, data=PANEL.assign(sex=SPELLED)),
        {"data": PANEL.assign(sex=SPELLED.str.strip().str.lower())},
    ),
    Advice(
        "Pass a column name, or use .to_numpy() to match by position",
        partial(ipw, case_weights=SHUFFLED_INDEX),
        {"case_weights": SHUFFLED_INDEX.to_numpy()},
        {"data": PANEL.assign(w=1), "case_weights": "w"},
    ),
    Advice(
        "leave it out of the population with subset=",
        partial(ipw, data=PANEL.query("edu != 'basic'"), selection="~ edu"),
        {"subset": "edu != 'basic'"},
    ),
    Advice(
        "na_action='keep' counts it as missing",
        partial(ipw, data=PANEL.assign(sex=PANEL.sex.where(PANEL.index > 9, "other"))),
        {"na_action": "keep"},
    ),
    Advice(
        "without their interaction",
        partial(ipw, data=PANEL.query("sex == 'f' or edu != 'basic'"), selection="~ sex * edu"),
        {"selection": "~ sex + edu"},
    ),
    Advice(
        "that totals are in pop_totals and means in pop_means",
        partial(ipw, design=None, pop_means={"sex": {"f": 0.5, "m": 0.5}, "age": MARGINS["age"]}),
        {"pop_means": {"sex": {"f": 0.5, "m": 0.5}, "age": 46}},
        {"pop_means": None, "pop_totals": {"sex": MARGINS["sex"], "age": MARGINS["age"]}},
    ),
    # Random terms
    Advice(
        "in brackets of its own and add it with +",
        partial(mi, outcome="spend ~ age * (1 | region)"),
        {"outcome": "spend ~ age + (1 | region)"},
    ),
    Advice(
        "Write (1 | group), or (0 + x | group)",
        partial(mi, outcome="spend ~ (0 | region)"),
        {"outcome": "spend ~ (1 | region)"},
        {"outcome": "spend ~ (0 + web | region)"},
    ),
    Advice(
        "Write cbind(successes, failures) as the only target",
        partial(mi, outcome="cbind(votes, 1 - votes) + spend ~ (1 | region)"),
        {"outcome": "cbind(votes, 1 - votes) ~ (1 | region)"},
    ),
)


@pytest.fixture
def labelled(tmp_path):
    """A file whose sex has the codes 1 and 2."""
    path = tmp_path / "panel.sav"
    npp.write_data(PANEL.assign(sex=PANEL.sex.astype("category")), path)
    return path


def test_reading_a_files_codes(labelled):
    def fit(labels=True, **keywords):
        return ipw(data=npp.read_data(labelled, labels=labels), **keywords)

    to_codes = {"design": None, "selection": "~ sex", "pop_totals": {"sex": {1: 24608, 2: 23392}}}
    Advice(
        "write these labels in their place, or read the sample with labels=False",
        partial(fit, **to_codes),
        {"pop_totals": {"sex": MARGINS["sex"]}},
        {"labels": False},
    ).check()
    Advice(
        "for a labelled file's codes, read it with labels=False",
        partial(fit, selection="~ age", target="~ as.numeric(sex)"),
        {"labels": False},
    ).check()


def test_keeping_codes_as_text(tmp_path):
    PANEL.to_csv(path := tmp_path / "panel.csv", index=False)
    Advice(
        ("in both; when reading a file, keep codes as text with dtype=", "{'region': str}"),
        lambda **options: ipw(
            data=pd.read_csv(path, **options), selection="~ region", design=DESIGN
        ),
        {"dtype": {"region": str}},
    ).check()
