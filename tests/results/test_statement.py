"""`fit.report`: the page is parsed, and what it says is compared with the result."""

import base64
import pickle
import re
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.naive_bayes import GaussianNB

import nonprobpy as npp
from nonprobpy.errors import warn
from nonprobpy.results.statement import pictures, writing
from nonprobpy.results.statement.page import Section
from tests.results.labelled import CENSUS, PRICE, QUESTIONS, TRUST, labelled_poll
from tests.support import MARGINS, TERMS, cluster_design, models, refused, warned
from tests.test_combinations import DATA, EACH_METHOD, call_of

pytestmark = pytest.mark.filterwarnings("ignore::nonprobpy.NonprobWarning")


class Page(HTMLParser):
    """The text, the table rows and the list items of each section."""

    def __init__(self, path):
        super().__init__()
        self.source = path.read_text(encoding="utf-8")
        self.text, self.rows, self.items, self.tags, self.links = {}, {}, {}, set(), []
        self._section = self._tag = None
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        attributes, self._tag = dict(attributes), tag
        self.tags.add(tag)
        self.links += [attributes[name] for name in ("src", "href") if name in attributes]
        if tag == "section":
            self._section = name = attributes["id"]
            self.text[name], self.rows[name], self.items[name] = "", [], []
        elif tag == "tr":
            self.rows[self._section].append([])

    def handle_endtag(self, tag):
        self._tag = None

    def handle_data(self, data):
        if self._section and self._tag:
            self.text[self._section] += f"{data} "
        if self._tag in ("th", "td"):
            self.rows[self._section][-1].append(data)
        elif self._tag == "li":
            self.items[self._section].append(data)
        elif self._tag == "pre":
            self.code = data

    def row(self, section, label):
        return next(row[1:] for row in self.rows[section] if row[0] == label)

    def run(self, **names):
        exec(self.code, names)
        return names["fit"]


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Without pictures, which take most of the time."""
    monkeypatch.setattr(pictures, "can_draw", lambda: False)

    def written(fit):
        fit.report(tmp_path / "methods.html")
        return Page(tmp_path / "methods.html")

    return written


def assert_shows(cells, values):
    """Each number, to the digits that it is printed with."""
    shown = re.findall(r"-?\d[\d,]*\.?\d*", " ".join(cells))
    assert len(shown) == len(values), cells
    for text, value in zip(shown, values, strict=True):
        slack = 0.5001 * 10.0 ** -len(text.partition(".")[2])
        assert float(text.replace(",", "")) == pytest.approx(value, abs=slack), cells


def assert_shows_estimates(page, fit):
    for row, target in zip(fit.extract().itertuples(), fit._figures.targets, strict=True):
        figures = np.array([target.naive_mean, row.mean, row.SE, row.lower_bound, row.upper_bound])
        figures = figures[np.isfinite(figures)] * (100 if target.level else 1)
        label = target.level or target.name
        if question := not target.level and fit._stored.questions.get(label):
            label = f"{question} ({label})"
        assert_shows(page.row("estimates", label)[1:], figures)


def test_a_labelled_questionnaire(tmp_path):
    poll = labelled_poll(tmp_path).assign(name=lambda frame: [f"Person {n}" for n in frame.index])
    fit = npp.nonprob(poll, pop_means=CENSUS, target="~ trust + price + spend", na_action="keep")
    fit = fit.trim(upper=1.5, relative=True)
    fit.report(tmp_path / "methods.html")
    page = Page(tmp_path / "methods.html")
    assert_shows_estimates(page, fit)
    assert page.row("estimates", TRUST[0])[0] == f"{poll['trust'].count():,}"
    assert f"{QUESTIONS['price']} (price)" in page.text["estimates"]
    assert page.items["warnings"] == list(fit._figures.warnings)
    assert f"{poll['edu'].isna().sum()} in all" in page.text["the-sample"]
    assert "at most 1.5 times their mean" in page.text["method"]
    assert "size is unknown" in page.text["the-reference"]
    for name, label in {"trust": "trust", "spend": "price and spend"}.items():
        effective = fit[name].diagnostics()["effective_sample_size"]
        assert_shows(page.row("weights", label)[-1:], [effective])
    np.testing.assert_allclose(page.run(data=poll).output, fit.output)

    assert not page.tags & {"script", "b", "link", "iframe"}
    assert all(link.startswith(("#", "data:image/svg+xml;base64,")) for link in page.links)
    drawn = [base64.b64decode(link.partition(",")[2]) for link in page.links if link[0] != "#"]
    words = [text for svg in drawn for text in ElementTree.fromstring(svg).itertext()]
    assert len(drawn) == 5 and set(PRICE) <= set(words)
    assert str(tmp_path) not in page.source and "Person" not in page.source
    assert not plt.get_fignums()


def test_a_doubly_robust_fit_against_a_clustered_survey(report, panel, survey, design):
    fit = npp.nonprob(panel, design=design, **models("dr"))
    page, gaps = report(fit), fit.check_balance()[["smd_before", "smd_after"]]
    weights, diagnostics = fit.weights(), fit.diagnostics()
    assert_shows_estimates(page, fit)
    means = panel.age.mean(), np.average(panel.age, weights=weights), design.mean("age").iloc[0, 0]
    assert_shows(page.row("balance", "age"), [*means, *gaps.loc["age"]])
    assert_shows(page.row("balance", "basic")[3:], gaps.loc["edubasic"])
    spread = weights.agg(["min", "median", "max"]) / weights.mean()
    costs = diagnostics[["design_effect", "effective_sample_size"]]
    assert_shows(page.row("weights", "Sample"), [1474, weights.mean(), *spread, *costs])
    assert "8 strata, 64 clusters" in page.text["the-reference"]
    assert "At least one of the two models" in page.text["assumptions"]
    assert "Chen, Li and Wu (2020)" in page.text["method"]
    assert any(item.startswith("Chen, Y., Li, P.") for item in page.items["literature"])
    assert f"nonprobpy {npp.__version__}" in page.text["reproduction"]
    np.testing.assert_allclose(page.run(data=panel, reference=survey).output, fit.output)


@pytest.mark.parametrize(
    ("selection", "outcome"), [*EACH_METHOD, ("raking", "nn"), ("logit", "learner")]
)
def test_every_method_describes_itself_and_its_call_runs(report, selection, outcome):
    call = call_of(selection, outcome) | {"seed": None}
    if outcome != "multilevel":
        call["control_inference"] = {"var_method": "bootstrap", "num_boot": 3}
    bootstrapped = npp.nonprob(**call)
    for fit in (bootstrapped.update(control_inference=None, se=False), bootstrapped):
        page = report(pickle.loads(pickle.dumps(fit)))
        assert_shows_estimates(page, fit)
        assert "not part of nonprobpy" not in page.source
        assert ("weights" in page.text) == bool(selection)
        assert ("No standard errors" in page.text["uncertainty"]) == (fit is not bootstrapped)
    relaxes_ignorability = selection in ("empirical", "normal", "imputed")
    assert ("unrelated to the answers" in page.text["assumptions"]) != relaxes_ignorability
    learners = {"LinearRegression": LinearRegression, "GaussianNB": GaussianNB}
    survey = DATA.design.data
    again = page.run(data=DATA.nonprob, reference=survey, fpc=[900] * len(survey), **learners)
    np.testing.assert_allclose(again.output, fit.output)


@pytest.mark.parametrize(
    ("changes", "section", "said", "unsaid"),
    [
        ({}, "method", "maximise a pseudo likelihood", "totals of the model's terms"),
        ({"design": None, "pop_totals": MARGINS}, "method", "population's totals", "pseudo"),
        ({"base_weights": "I(1 + id %% 3)"}, "method", "population's totals", "pseudo"),
        ({"base_weights": "I(1 + id %% 3)"}, "the-sample", "base weights (I(1 + id", "clusters"),
        (
            {"design": None, "pop_means": {"sex": {"f": 51, "m": 49}}, "selection": "~ sex"},
            "uncertainty",
            "linearisation",
            "finite-population",
        ),
        ({}, "uncertainty", "finite-population", "clusters, and not"),
        ({"clusters": "I(id %% 50)"}, "uncertainty", "clusters, and not", "finite-population"),
        ({"clusters": "I(id %% 50)"}, "the-sample", "50 clusters", "base weights"),
        ({"control_inference": {"alpha": 0.1}}, "estimates", "90% interval", "95%"),
        (
            {"control_selection": {"stepwise": "main"}},
            "uncertainty",
            "variables counts as given",
            "bootstrap",
        ),
        (
            {"control_inference": {"compat": "nonprobsvy-0.2"}},
            "uncertainty",
            "nonprobsvy 0.2",
            "linearisation",
        ),
        (
            {"outcome": f"spend {TERMS}", "control_inference": {"bias_correction": True}},
            "method",
            "fitted together",
            "pseudo likelihood",
        ),
        (
            {"control_inference": {"var_method": "bootstrap", "num_boot": 4, "rep_type": "JKn"}},
            "uncertainty",
            "64 stratified jackknife",
            "same time",
        ),
        ({"target": None}, "in-brief", "weights alone", "Standard errors"),
    ],
)
def test_the_words_follow_the_options(report, panel, design, changes, section, said, unsaid):
    text = report(npp.nonprob(panel, **models("ipw") | {"design": design} | changes)).text[section]
    assert said in text and unsaid not in text


def test_rows_left_out_add_up_and_none_is_shown(report, panel, survey):
    panel.loc[panel.index[:30], "web"] = np.nan
    survey.loc[survey.index[:7], "edu"] = None
    counts = np.where(np.arange(len(panel)) % 100 == 50, 0, 2)
    sites = [f"site {number % 40}" for number in range(len(panel))]
    given = {"case_weights": counts, "clusters": sites}
    design = cluster_design(survey, weights=survey["weight"].tolist())
    fit = npp.nonprob(panel, design=design, subset="age >= 25", **models("ipw"), **given)
    page, inside = report(fit), (panel.age >= 25) & (counts > 0)
    holes = (inside & panel.web.isna()).sum()
    assert page.rows["the-sample"][1:] == [
        ["In the data", "1,474"],
        ["Left out: case weight of zero", "15"],
        ["Left out: outside the subpopulation", f"{1474 - 15 - inside.sum()}"],
        [f"Left out: missing values (web: {holes})", f"{holes}"],
        ["Available for the fit", f"{len(fit.weights()):,}"],
    ]
    assert f"stand for {fit.nobs()['nonprob']:,} units" in page.text["the-sample"]
    assert f"(edu: {(survey.age[:7] >= 25).sum()})" in page.text["the-reference"]
    assert f"survey of {fit.nobs()['prob']} units" in page.text["in-brief"]
    assert "site 1" not in page.source and str(survey["weight"][0]) not in page.source
    again = page.run(data=panel, reference=survey, weights=survey["weight"], **given)
    np.testing.assert_allclose(again.output, fit.output)


def test_several_sources_and_a_later_calibration(report, panel, survey, design):
    replicated = design.scaled_to(48_000).as_replicate("bootstrap", 20)
    fit = npp.nonprob(panel, "~ sex + web", pop_totals={"sex": MARGINS["sex"]}, design=[replicated])
    fit = fit.calibrate("~ edu", {"edu": CENSUS["edu"]})
    page = report(fit)
    sources = r"pop_totals.*Gives sex .*20 bootstrap replicates.*Gives web .*later.*Gives edu"
    assert re.search(sources, page.text["the-reference"])
    assert page.row("balance", "basic")[1:3] == ["20.0%", "20.0%"]
    assert "estimates" not in page.text
    again = page.run(data=panel, reference_0=survey)
    np.testing.assert_allclose(again.estimate("spend")["SE"], fit.estimate("spend")["SE"])


def test_an_event_that_nobody_had_shows_the_width_of_its_interval(report, panel):
    fit = npp.nonprob(panel.assign(never=0), target="never", pop_totals=MARGINS)
    upper = float(report(fit).row("estimates", "never")[-1].split(" to ")[1])
    assert upper == pytest.approx(fit.confint()["upper_bound"].item(), rel=0.05)


class OwnRaking(npp.Calibration):
    pass


def test_a_users_subclass_does_not_pass_for_its_parent(report, panel, design):
    fit = npp.nonprob(panel, design=design, method_selection=OwnRaking(), **models("ipw"))
    page = report(fit)
    assert "OwnRaking, which is not part of nonprobpy" in page.text["method"]
    assert "Deville" not in page.source and "npp.OwnRaking" not in page.code


def test_warnings_of_the_design_and_of_the_report_itself(report, panel, survey, monkeypatch):
    def section(subject):
        warn("Something came up in /home/ann/poll.csv.")
        return Section("More", [])

    monkeypatch.setattr(writing, "SECTIONS", [*writing.SECTIONS, section])
    monkeypatch.setenv("HOME", "/home/ann")
    design = cluster_design(survey, strata="~ region + sex")
    fit = npp.nonprob(panel, design=design, **models("ipw"))
    with warned("Something came up") as raised:
        page = report(fit)
    assert len(raised) == 1 and "2 warnings" in page.text["in-brief"]
    assert page.items["warnings"][0].startswith("strata takes one term")
    assert page.items["warnings"][1] == "Something came up in ~/poll.csv."


def test_a_stored_result_that_now_comes_out_otherwise_says_so(report, panel, design):
    fit = npp.nonprob(panel, design=design, **models("ipw"))
    other = fit.update(selection="~ age")
    stale = type(fit)(type(fit._stored)(fit._stored.recipe, 1, other._figures))
    for _ in range(2):  # The refit itself warns only once.
        page = report(stale)
        assert_shows_estimates(page, fit)
        assert f"{other.output['mean'].item():.6g}" in page.items["warnings"][0]


def test_a_bad_path_is_refused_before_any_work(panel, design, tmp_path):
    loaded = pickle.loads(pickle.dumps(npp.nonprob(panel, design=design, **models("ipw"))))
    (tmp_path / "folder.html").mkdir()
    for path, words in [
        (tmp_path / "methods.pdf", "must end in .html"),
        (tmp_path / "absent" / "methods.html", "there is no folder"),
        (tmp_path / "folder.html", "it is a folder"),
        (None, "path of a file"),
    ]:
        with refused(words):
            loaded.report(path)
    assert loaded._cached_record is None


def test_a_failure_leaves_the_old_file(report, panel, design, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (old := tmp_path / "methods.html").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with refused("No space left"):
        report(npp.nonprob(panel, design=design, **models("ipw")))
    assert list(tmp_path.iterdir()) == [old] and old.read_text() == "old"


def test_without_matplotlib_it_says_that_the_pictures_are_left_out(panel, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    npp.nonprob(panel, target="spend", pop_totals=MARGINS).report(tmp_path / "methods.html")
    page = Page(tmp_path / "methods.html")
    assert "img" not in page.tags and "pictures are left out" in page.text["in-brief"]


def test_how_wrong_could_it_be(tmp_path, panel, design):
    poll = panel.assign(noise=np.random.default_rng(1).normal(size=len(panel)))
    fit = npp.nonprob(poll, TERMS, target="~ spend + noise", design=design)
    fit.report(tmp_path / "methods.html")
    page, section = Page(tmp_path / "methods.html"), "how-wrong-could-it-be"
    table = fit.pattern_mixture("spend").table
    *means, span = page.row(section, "spend")[1:]
    assert means == [f"{mean:.2f}" for mean in table["mean"]]
    assert span == f"{table['lower_bound'].min():.2f} to {table['upper_bound'].max():.2f}"
    assert "multiplies the odds of joining by about 1.65" in page.text[section]
    assert "predict 'noise' poorly" in page.items[section][0]
    assert "gave no warning" in page.text["warnings"]

    matched = npp.nonprob(poll, **models("mi"), design=design, method_outcome="pmm")
    matched.report(tmp_path / "methods.html")
    page = Page(tmp_path / "methods.html")
    assert "spend has no curve" in page.items[section][0] and page.row(section, "spend")
