import numpy as np
import pytest

import nonprobpy as npp
from nonprobpy.formulas.encoding import Encoding, evaluate_variables
from nonprobpy.formulas.formula import parse_terms
from nonprobpy.formulas.frames import Table
from nonprobpy.formulas.functions import Context
from tests.support import assert_same_output, models, reference_cases, refused, warned

R_MATRICES = reference_cases("formulas")


@pytest.mark.parametrize("text", R_MATRICES)
def test_model_matrix_is_rs(text, panel):
    frame = panel.assign(**{"net use": panel.web, "age.years": panel.age, "old": panel.age >= 65})
    table, formula = Table(frame, "data"), parse_terms(text, "formula")
    columns = {name: table.column(name) for name in formula.columns}
    variables = evaluate_variables(formula, columns, Context(np.ones(len(panel))))
    encoding = Encoding.treatment(formula, variables)
    assert encoding.names == list(R_MATRICES[text])
    sums = np.sin(np.arange(1, len(panel) + 1)) @ encoding.matrix(variables, len(panel))
    np.testing.assert_allclose(sums, list(R_MATRICES[text].values()), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("name", ["C", "I", "log", "class", "weights", "not", "in", "żółć", "a b"])
def test_awkward_column_names_work(name, panel, survey, design):
    renamed = {"age": name}
    other = npp.svydesign(
        "psu", strata="region", weights="weight", nest=True, data=survey.rename(columns=renamed)
    )
    written = f"`{name}`" if " " in name else name
    call = models("dr", terms=f"~ {written} + log({written}) + sex")
    fit = npp.nonprob(panel.rename(columns=renamed), design=other, **call)
    expected = npp.nonprob(panel, design=design, **models("dr", terms="~ age + log(age) + sex"))
    assert_same_output(fit, expected)


def test_targets_can_be_a_name_a_list_or_an_expression(panel, design):
    panel["big spender"] = panel.spend > 70
    fits = [
        npp.nonprob(panel, "~ age + sex", target=target, design=design)
        for target in ("big spender", ["big spender"], "~ `big spender`", "~ I(spend > 70)")
    ]
    assert [fit.output.index[0] for fit in fits] == ["big spender"] * 3 + ["I(spend > 70)"]
    for fit in fits[1:]:
        assert_same_output(fit, fits[0])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ agee", "no column 'agee' in the non-probability sample. Did you mean 'age'"),
        ("~ votes", "no column 'votes' in the reference sample"),
        ("~ age +", "ends too early"),
        ("~ age sex", "cannot be read from 'sex'"),
        ("~ age^2", r"write I\(age\^2\)"),
        ("~ .", "List them by name"),
        ("~ age + 2", "not a term"),
        ("~ age > 30", r"inside I\(\)"),
        ("~ (1 | region)", "not a term"),
        ("spend ~ age", "nothing left of the ~"),
        ("~ log(sex)", "needs numbers but got text"),
        ("~ log(web)", r"log\(web\) is infinite or undefined in \d+ rows"),
        ("~ cut(age, c(30, 50, 70))", "Widen the breaks"),
        ("~ poly(age, degre = 2)", "It takes x, degree, raw"),
        ("~ poly(age, 1e9)", "whole number from 1 to 100"),
        ("~ I(region == 4)", "no row has the level '4'"),
        ("~ I(is.na(age))", "conditions only"),
        ("~ 0", "no term and no intercept"),
        ("~ " + "*".join(f"x{k}" for k in range(40)), "too many terms"),
        ("~ (" + "+".join(f"x{k}" for k in range(40)) + ")^20", "too many terms"),
        ("~ age" + " + age" * 2000, "limit is 10,000"),
        ("~ " + "I(" * 51 + "age" + ")" * 51, "more than 50 levels deep"),
        (None, "Say what to estimate"),
        (3, "formula in quotes"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_bad_formulas_are_explained(formula, message, panel, design):
    with refused(message):
        npp.nonprob(panel, selection=formula, target="spend", design=design)


def test_formulas_at_the_limits_work(panel, design):
    plain = npp.nonprob(panel, "~ age", target="spend", design=design)
    for formula in ("~ " + "I(" * 50 + "age" + ")" * 50, "~ age" + " + age" * 1500):
        assert_same_output(npp.nonprob(panel, formula, target="spend", design=design), plain)


@pytest.mark.parametrize(
    "template", ["~ I(open('{}', 'w'))", "~ age + {{open('{}', 'w')}}", "~ np.save('{}', age)"]
)
def test_no_code_in_a_formula_runs(template, panel, design, tmp_path):
    with refused("cannot call|cannot be read"):
        npp.nonprob(panel, template.format(tmp_path / "x"), target="spend", design=design)
    assert not list(tmp_path.iterdir())


def test_names_and_values_are_never_evaluated(panel, survey, tmp_path):
    code = f"open('{tmp_path / 'x'}', 'w')"
    for frame in (panel, survey):
        frame[code] = frame.sex.map({"f": code, "m": "1/0"})
    design = npp.svydesign(data=survey, weights="weight")
    fit = npp.nonprob(panel, f"~ `{code}`", target="spend", design=design)
    assert_same_output(fit, npp.nonprob(panel, "~ sex", target="spend", design=design))
    assert not list(tmp_path.iterdir())


def test_transforms_with_state_share_one_basis_from_all_rows(panel, survey, design):
    ages = np.concatenate([panel.age, survey.age])
    low, high = np.quantile(ages, [1 / 3, 2 / 3])
    explicit = (
        f"~ ns(age, knots = c({low}, {high}), Boundary.knots = c({ages.min()}, {ages.max()}))"
    )
    fits = [
        npp.nonprob(panel, design=design, **models("mi", terms=terms))
        for terms in (
            "~ ns(age, 3)",
            explicit,
            "~ poly(age, 2)",
            "~ age + I(age^2)",
            "~ scale(age)",
        )
    ]
    assert_same_output(fits[0], fits[1])
    assert_same_output(fits[2], fits[3])
    slope = np.polyfit(panel.age, panel.spend, 1)[0] * ages.std(ddof=1)
    assert fits[4].outcome["spend"].coefficients["scale(age)"] == pytest.approx(slope)


def test_comparing_with_an_unknown_level_warns(design):
    with warned("no row has the level 'M'. Did you mean 'm'"):
        assert len(design.subset("sex != 'M'").data) == 960
