"""The three estimators on the simulated panel, beside the truth."""

import pandas as pd

from nonprobpy import datasets
from nonprobpy.api import nonprob
from nonprobpy.datasets.stored import TRUE_MEANS
from nonprobpy.design import svydesign


def demo() -> str:
    """The text that `nonprobpy demo` prints."""
    panel, survey = datasets.load_panel(), datasets.load_survey()
    design = svydesign(ids="~psu", strata="~region", weights="~weight", nest=True, data=survey)
    terms = "~ age + sex + edu + web + region"
    fits = {
        "inverse probability weighting": nonprob(panel, terms, target="~ spend", design=design),
        "mass imputation": nonprob(panel, outcome=f"spend {terms}", design=design),
        "doubly robust": nonprob(panel, terms, outcome=f"spend {terms}", design=design),
    }
    rows = {"naive panel mean": {"mean": panel["spend"].mean()}}
    rows |= {name: fit.output.join(fit.confint()).iloc[0].to_dict() for name, fit in fits.items()}
    rows["true population mean"] = {"mean": TRUE_MEANS["spend"]}
    table = pd.DataFrame(list(rows.values()), list(rows)).to_string(float_format="%.2f", na_rep="")
    return (
        f"Mean spend, from an opt-in panel of {len(panel):,} and a reference survey of "
        f"{len(survey):,} (95% intervals)\n\n"
        + "\n".join(line.rstrip() for line in table.splitlines())
    )
