"""Draw the README's picture. `make vignettes` runs this."""

from pathlib import Path

import matplotlib.pyplot as plt

import nonprobpy as npp
from nonprobpy.datasets.stored import TRUE_MEANS

survey, terms = npp.datasets.load_survey(), "~ age + sex + edu + web + region"
design = npp.svydesign(ids="~psu", strata="~region", weights="~weight", nest=True, data=survey)
ipw = npp.nonprob(npp.datasets.load_panel(), terms, target="spend", design=design)
both = ipw.update(outcome=f"spend {terms}")
fits = {"Weighting": ipw, "Mass imputation": both.update(selection=None), "Doubly robust": both}

figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 2.8), layout="constrained")
npp.compare(fits).plot(left)
left.axvline(TRUE_MEANS["spend"], color="black", linewidth=0.8)
left.annotate("Truth", (TRUE_MEANS["spend"], -0.4), xytext=(4, 0), textcoords="offset points")
ipw.plot("overlap", right)
figure.savefig(Path(__file__).with_name("picture.png"), dpi=110, metadata={"Software": None})
