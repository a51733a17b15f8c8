"""The `nonprobpy` command. `main` runs `fit` or `demo`, and prints its errors and warnings."""

import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from nonprobpy import datasets
from nonprobpy.api import nonprob
from nonprobpy.cli.fit import fit
from nonprobpy.cli.options import parser
from nonprobpy.cli.wording import in_command_terms
from nonprobpy.datasets.stored import TRUE_MEANS
from nonprobpy.design import svydesign
from nonprobpy.errors import NonprobError, NonprobWarning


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


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    options = parser().parse_args(arguments)
    options.command_line = shlex.join(["nonprobpy", *arguments])
    warned: list[str] = []

    def show_warning(message: Any, *details: Any, **more: Any) -> None:
        warned.append(str(message))
        print(f"nonprobpy: warning: {in_command_terms(str(message))}", file=sys.stderr)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", NonprobWarning)
        warnings.showwarning = show_warning
        try:
            print(demo() if options.command == "demo" else fit(options, warned), flush=True)
        except NonprobError as error:
            print(f"nonprobpy: error: {in_command_terms(str(error))}", file=sys.stderr)
            return 2
        except BrokenPipeError:  # The reader, such as `head`, has seen enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except KeyboardInterrupt:
            return 130
    return 0
