"""Different routes to one figure agree, whichever options meet in a call.

`make combinations` draws 2,000 calls. A failure names its seed: `Call.drawn(seed)` is the call.
"""

import os
import pickle
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pytest

import nonprobpy as npp
from tests.random_calls import SURVEY, Call

DRAWS = int(os.environ.get("NONPROBPY_DRAWS", 60))
FIGURES = ["estimate", "SE"]


def assert_close(found, expected, rtol=1e-6):
    np.testing.assert_allclose(np.ravel(found), np.ravel(expected), rtol=rtol, atol=1e-9)


def questions_of(call):
    """After weighting, also a question with holes that the fit never named."""
    return ["y"] if call.has_outcome_model else ["y", "party"]


def figures_of(call, fit, columns=FIGURES):
    tables = [fit.estimate(questions_of(call), by) for by in (None, "sex")]
    return pd.concat(tables)[columns]


def weights_behind(call, fit, question):
    """The exported weights that the manual says an estimate of this question has."""
    named = (call.options["named"] or "").split(" + ")
    if question in named:
        return fit.weights(question)
    rule = call.options["missing_target"]
    return call.on(call.data, named=question if rule == "refit" else None).fit().weights()


# Each invariant says whether it applied to the call.


def a_condition_is_a_row_of_by(call, fit):
    for stat in ("mean", "total") if call.options["reference"] != "shares" else ("mean",):
        by_sex = fit.estimate(questions_of(call), "sex", stat).query("sex == 'm'")
        men = fit.estimate(questions_of(call), stat=stat, where="sex == 'm'")
        assert_close(men[[*FIGURES, "n"]], by_sex[[*FIGURES, "n"]])
    return True


def tables_and_regressions_give_the_estimates(call, fit):
    for where in (None, "area != 'west'"):
        # One at a time, since a bootstrap draws its replicates from the rows of all that are asked.
        estimates = pd.concat(fit.estimate(each, "sex", where=where) for each in questions_of(call))
        table = fit.crosstab(questions_of(call), "sex", where).table.query("by == 'sex'")
        assert_close(table[[*FIGURES, "n"]], estimates[[*FIGURES, "n"]])
        if not call.has_outcome_model:
            intercept = fit.regress("y ~ 1", where=where).table
            assert_close(intercept[FIGURES], fit.estimate("y", where=where)[FIGURES])
    return True


def exported_weights_give_the_estimates(call, fit):
    if call.has_outcome_model:
        return False
    for question in questions_of(call):
        rows = call.data.assign(weight=weights_behind(call, fit, question))
        rows = rows.dropna(subset=[question, "weight"]).query("sex == 'f'")
        values = pd.get_dummies(rows[[question]]).astype(float)
        found = fit.estimate(question, where="sex == 'f'")["estimate"]
        assert_close(found, np.average(values, axis=0, weights=rows.weight))
    return True


def a_contrast_is_a_difference(call, fit):
    means, covariance = fit.estimate("y", "sex")["estimate"], fit.vcov("y", "sex").to_numpy()
    slopes = np.array([-1, 1])
    expected = slopes @ means, np.sqrt(slopes @ covariance @ slopes)
    assert_close(fit.contrast("y", "sex")[FIGURES], expected)
    within = fit.contrast("y", "sex", within="area", consecutive=True, level=0.8)
    assert_close(within[FIGURES][:1], fit.contrast("y", "sex", where="area == 'north'")[FIGURES])
    assert_close(np.sqrt(np.diag(covariance)), fit.estimate("y", "sex")["SE"])
    return True


def predicted_weights_are_the_weights(call, fit):
    for scale in ("population", "sample"):
        expected = fit.weights(scale=scale).reindex(call.data.index)
        assert_close(fit.predict_weights(call.data, scale=scale), expected)
    return True


def order_and_index_do_not_matter(call, fit):
    if call.options["method"] == "learner":  # Its folds are drawn by row.
        return False
    shuffled = call.data.sample(frac=1, random_state=1)
    shuffled.index = np.array(list("abc"))[np.arange(len(shuffled)) % 3]
    columns = ["estimate"] if call.is_bootstrap else FIGURES  # So are replicates.
    other = works(call.on(shuffled))
    assert_close(figures_of(call, other, columns), figures_of(call, fit, columns), precision(call))
    return True


def a_loaded_result_is_the_same(call, fit):
    loaded = pickle.loads(pickle.dumps(fit))
    assert repr(loaded) == repr(fit)
    assert_close(figures_of(call, loaded), figures_of(call, fit), rtol=1e-10)
    return True


def a_lazy_frame_is_the_same(call, fit):
    if "array" in (call.options["base_weights"], call.options["case_weights"]):
        return False
    lazy = call.on(pl.from_pandas(call.data).lazy()).fit()
    assert_close(figures_of(call, lazy), figures_of(call, fit))
    return True


def case_weights_are_repeated_rows(call, fit):
    if call.options["case_weights"] is None or call.options["method"] == "learner":
        return False
    rows = call.data.loc[call.data.index.repeat(call.data.copies)]
    columns = ["estimate", "n"] if call.is_bootstrap else [*FIGURES, "n"]
    other = works(call.on(rows, case_weights=None))
    assert_close(figures_of(call, other, columns), figures_of(call, fit, columns), precision(call))
    return True


def a_linear_change_carries_through(call, fit):
    moved = works(call.on(call.data.assign(y=100 - 3 * call.data.y))).estimate("y")
    mean, error = fit.estimate("y")[FIGURES].iloc[0]
    assert_close(moved[FIGURES], [100 - 3 * mean, 3 * error], precision(call))
    return True


INVARIANTS = [
    a_condition_is_a_row_of_by,
    tables_and_regressions_give_the_estimates,
    exported_weights_give_the_estimates,
    a_contrast_is_a_difference,
    predicted_weights_are_the_weights,
    order_and_index_do_not_matter,
    a_loaded_result_is_the_same,
    a_lazy_frame_is_the_same,
    case_weights_are_repeated_rows,
    a_linear_change_carries_through,
]


def precision(call):
    """A posterior is integrated numerically."""
    return 1e-4 if call.options["method"] == "multilevel" else 1e-6


def works(call):
    """The fit of a call that says the same as one that worked."""
    try:
        return call.fit()
    except npp.NonprobError as error:
        if call.is_bootstrap and "replicates" in str(error):  # Other replicates, other luck.
            raise
        raise AssertionError(f"An equivalent call was refused: {error}") from error


def invariants_held(seed):
    """Those that applied. A call or a member may be refused, but only by a `NonprobError`."""
    call, held = Call.drawn(seed), []
    data, survey = call.data.copy(), SURVEY.copy()
    with warnings.catch_warnings(action="ignore", category=npp.NonprobWarning):
        try:
            fit = call.fit()
        except npp.NonprobError:
            fit = None
        for invariant in INVARIANTS if fit is not None else ():
            try:
                held += [invariant] * invariant(call, fit)
            except npp.NonprobError:
                continue
    pd.testing.assert_frame_equal(call.data, data)
    pd.testing.assert_frame_equal(SURVEY, survey)
    return held


@pytest.mark.parametrize("first", range(0, DRAWS, 20))
def test_random_calls_break_no_invariant(first):
    counts, faults = Counter(), []
    for seed in range(first, first + 20):
        try:
            counts.update(invariants_held(seed))
        except Exception as fault:
            faults.append(fault)
            fault.add_note(f"Call.drawn({seed}): {Call.drawn(seed).options}")
    if faults:
        raise ExceptionGroup("Some invariants do not hold.", faults)
    # Refusals satisfy every invariant, so make sure that they are not all there is.
    assert counts[a_loaded_result_is_the_same] >= 4 and len(counts) >= len(INVARIANTS) - 2
