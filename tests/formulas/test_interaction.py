import pytest

import nonprobpy as npp
from tests.support import warned


def test_a_row_that_misses_one_factor_is_in_no_group(survey):
    survey.loc[:9, "edu"] = None
    design = npp.svydesign(data=survey, weights="weight")
    with warned("missing"):
        found = design.mean("~ age", by="~ interaction(sex, edu)")
    own = survey.query("sex == 'm' and edu == 'university'")
    assert len(found) == 8
    assert found["mean"].iloc[-1] == pytest.approx(own["age"] @ own["weight"] / own["weight"].sum())
