import numpy as np

from tests.support import reference_cases


def assert_matches_r(design, name):
    """Every figure of a case of design.json, at its stated tolerance."""
    case = reference_cases("design")[name]
    means, totals = design.mean("~ age + web"), design.total("~ age + web")
    by_edu = design.mean("~ web", by="~ edu").loc["web"]
    found = {
        "mean": means["mean"],
        "total": totals["total"],
        "total_se": totals["SE"],
        "web_by_edu": by_edu["mean"],
        "web_by_edu_se": by_edu["SE"],
    }
    for figure, values in found.items():
        assert list(values.index) == list(case[figure])
        np.testing.assert_allclose(values, list(case[figure].values()), rtol=1e-7, atol=1e-6)
    np.testing.assert_allclose(design.vcov("~ age + web"), case["mean_vcov"], rtol=1e-7, atol=1e-6)
    np.testing.assert_allclose(means["SE"] ** 2, np.diag(case["mean_vcov"]), rtol=1e-7, atol=1e-6)
    assert design.degf == case["degf"]
