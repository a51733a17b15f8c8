import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import nonprobpy as npp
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
