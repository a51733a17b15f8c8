import itertools
import pickle

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import nonprobpy as npp
from tests.results.labelled import CENSUS, PRICE, QUESTIONS, TRUST, labelled_poll
from tests.support import MARGINS, models, refused

matplotlib.use("Agg")


@pytest.fixture
def fit(panel, design):
    yield npp.nonprob(panel, design=design, **models("ipw"))
    plt.close("all")


def drawn(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xdata()


def intervals(ax):
    return np.array(ax.containers[0].lines[2][0].get_segments())[:, :, 0]


def test_estimates_show_the_interval_and_the_naive_mean(fit, panel):
    ax = fit.plot()
    np.testing.assert_allclose(intervals(ax), fit.confint())
    assert drawn(ax, "Naive") == pytest.approx([panel.spend.mean()])


def test_several_targets_get_a_panel_each_inside_the_given_axes(fit):
    fit, given = fit.update(target="~ spend + votes"), plt.subplots()[1]
    assert fit.plot(ax=given) is given
    np.testing.assert_allclose([intervals(panel)[0] for panel in given.child_axes], fit.confint())


def test_balance_weights_and_overlap_draw_the_fits_figures(fit):
    np.testing.assert_allclose(
        drawn(fit.plot("balance"), "After weighting"), fit.check_balance()["smd_after"]
    )
    assert sum(bar.get_height() for bar in fit.plot("weights").patches) == 1474
    assert sum(bar.get_height() for bar in fit.plot("overlap").containers[0]) == pytest.approx(100)


def test_plots_that_do_not_apply(fit):
    with refused("Did you mean 'balance'"):
        fit.plot("balanse")
    with refused("propensities of reference rows"):
        fit.update(design=None, pop_totals=MARGINS).plot("overlap")
    with refused("mass imputation has none"):
        fit.update(selection=None, outcome="spend ~ age").plot("weights")


def test_compare(fit, panel):
    robust = fit.update(outcome="spend ~ age + web")
    both = npp.compare({"IPW": fit, "DR $_$": robust})
    assert both.table.loc["DR $_$", "SE"] == robust.output["SE"].item()
    ax = both.plot()
    ax.figure.canvas.draw()
    np.testing.assert_allclose(intervals(ax), both.table[["lower_bound", "upper_bound"]])
    assert drawn(ax, "Naive")[0] == pytest.approx(panel.spend.mean())
    with refused("by name"):
        npp.compare([fit, robust])


@pytest.fixture(scope="module")
def poll(tmp_path_factory):
    return labelled_poll(tmp_path_factory.mktemp("poll")).dropna(subset="edu")


@pytest.fixture
def raked(poll):
    yield npp.nonprob(
        poll, pop_means=CENSUS, target="~ trust + price + spend", missing_target="domain"
    )
    plt.close("all")


def as_shown(text):
    return " ".join(text.replace(r"\$", "$").split())


def labels(ax):
    return [as_shown(label.get_text()) for label in ax.get_yticklabels()]


def test_the_answers_of_a_question_share_an_axis_under_its_text(raked):
    loaded = pickle.loads(pickle.dumps(raked))
    trust, price, spend = panels = loaded.plot().child_axes
    assert loaded._cached_record is None
    assert (labels(trust), labels(price), labels(spend)) == (TRUST, PRICE, ["spend"])
    titles = [as_shown(panel.get_title("left")) for panel in panels]
    assert titles == [QUESTIONS[name] for name in ("trust", "price", "spend")]
    np.testing.assert_allclose(np.vstack([intervals(each) for each in panels]), raked.confint())
    means = drawn(trust, "Corrected, with its 95% interval")
    np.testing.assert_allclose(means, raked["trust"].output["mean"])


def test_compared_fits_stand_together_under_each_answer(raked):
    first, second = raked["price"], raked["price"].update(target="price", selection="~ sex")
    ax = npp.compare({"Both": first, "Sex": second}).plot()
    assert labels(ax) == [text for answer in PRICE for text in (answer, "Both", "Sex")]
    np.testing.assert_allclose(intervals(ax)[::2], first.confint())
    np.testing.assert_allclose(intervals(ax)[1::2], second.confint())


def test_subgroups_of_weights_alone(raked):
    alone = raked.update(target=None)
    ax, table = alone.plot(target="trust", by="sex"), alone.estimate("trust", by="sex")
    np.testing.assert_allclose(intervals(ax), table[["lower_bound", "upper_bound"]])
    groups = [f"{row.sex} (n = {row.n})" for row in table.head(2).itertuples()]
    assert labels(ax)[:4] == [TRUST[0], *groups, TRUST[1]]
    assert QUESTIONS["sex"] in ax.get_xlabel()
    one_answer = alone.plot(target=f"trust[{TRUST[0]}]", by="sex")
    assert labels(one_answer) == [TRUST[0], *groups]
    overall = alone.plot(target="price")
    np.testing.assert_allclose(intervals(overall), raked["price"].confint())
    np.testing.assert_allclose(drawn(overall, "Naive"), raked["price"]._figures.naive_means)


def test_a_column_with_brackets_in_its_name_is_no_answer(poll):
    wide = poll.assign(**{"q[1]": poll["spend"], "q[2]": poll["spend"] / 100})
    ax = npp.nonprob(wide, pop_means=CENSUS).plot(target=["q[1]", "q[2]"])
    assert [labels(panel) for panel in ax.child_axes] == [["q[1]"], ["q[2]"]]
    plt.close("all")


def test_a_choice_of_estimates_that_would_not_count_is_refused(raked):
    with refused(r"target has no effect on plot\('weights'\)"):
        raked.plot("weights", target="trust")
    with refused(r"by has no effect on plot\('balance'\)"):
        raked.plot("balance", by="sex")
    for arguments in ({}, {"by": "sex"}):
        with refused(r"weights alone.*plot\(target='q1'"):
            raked.update(target=None).plot(**arguments)
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    "draw",
    [
        lambda fit: fit.plot(),
        lambda fit: fit["trust"].plot(by="~ sex + edu"),
        lambda fit: fit.plot("balance"),
        lambda fit: fit.plot("weights"),
        lambda fit: npp.compare({"W" * 90: fit, "$x^$ and $": fit}).plot(),
    ],
)
def test_no_text_is_clipped_or_covers_another(raked, draw):
    ax = draw(raked)
    ax.figure.canvas.draw()
    texts = [ax.get_legend()]
    for panel in ax.child_axes or [ax]:
        texts += [panel.xaxis.label, panel._left_title]
        texts += [] if panel.get_ylabel() else panel.get_yticklabels()
    boxes = [text.get_window_extent() for text in texts]
    boxes = [box for box in boxes if box.width]
    page = ax.figure.bbox
    assert all(page.contains(*box.min) and page.contains(*box.max) for box in boxes)
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))


def test_areas_of_a_question_with_two_answers_show_the_second(panel, design):
    panel["turnout"] = panel.votes.map({0: "no", 1: "yes"})
    fit = npp.nonprob(panel, "~ age + sex", target="turnout", design=design)
    ax = fit.plot("areas", plt.Figure().subplots(), by="region")
    expected = np.sort(fit.estimate("votes", by="region")["estimate"])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
    assert "turnout[yes]" in ax.get_ylabel()
