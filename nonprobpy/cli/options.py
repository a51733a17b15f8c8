"""The command's flags and help."""

import argparse
import csv
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from nonprobpy import __version__
from nonprobpy.design.stages import LONELY_PSU
from nonprobpy.files.cells import EVERY_COLUMN
from nonprobpy.numerics.families import FAMILIES
from nonprobpy.outcome import OUTCOME_METHODS
from nonprobpy.selection import SELECTION_METHODS

_EXAMPLES = """\
examples:
  Weight a poll to census percentages, keep rows with holes, and save it for SPSS:
    nonprobpy fit panel.csv --totals margins.csv --na-action keep --bounds 0.2,5 \\
        --weights-scale sample --weights-out weighted.sav

  Weight a panel to a survey, report by education, and save the weights:
    nonprobpy fit panel.csv --reference survey.csv --weights weight --strata region --ids psu \\
        --selection "~ age + sex + edu + web" --target "~ spend + votes" \\
        --by edu --weights-out weighted.csv --tables tables.xlsx --report methods.html

  Rake it to census margins, and print JSON:
    nonprobpy fit panel.csv --totals margins.csv --selection "~ sex + age" --target spend \\
        --method-selection raking --json

  where margins.csv has a row for each level, and one for each numeric variable:
    variable,level,total
    sex,f,24608
    sex,m,23392
    age,,2209109
"""


def _listed(names: str) -> str:
    """Commas serve as plus signs, where they can mean nothing else."""
    return names if set(names) & set("(`") else names.replace(",", "+")


class _Once(argparse.Action):
    """Stores a flag's value, and says so when it replaces an earlier one."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        given = vars(namespace).setdefault("flags_given", set())
        if flag in given and values != getattr(namespace, self.dest):
            print(
                f"nonprobpy: warning: {flag} is given more than once, and only the last counts. "
                "Join several columns with +.",
                file=sys.stderr,
            )
        given.add(flag)
        setattr(namespace, self.dest, values)


class _NaValues(argparse.Action):
    """Gathers each VALUES or COL=VALUES, by column."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        column, listed = EVERY_COLUMN, values
        if found := re.fullmatch(r'([^"=]+)=(.*)', values):
            column, listed = found[1].strip(), found[2]
        namespace.na_values = by_column = namespace.na_values or {}
        cells = next(csv.reader([listed], skipinitialspace=True))
        by_column.setdefault(column, []).extend(cells)
        vars(namespace).setdefault("flags_given", set()).add(flag)


class _Parser(argparse.ArgumentParser):
    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Codes such as -99,-98 are joined to their flag, or they would pass for another."""
        joined: list[str] = []
        for word in args:
            if joined[-1:] == ["--na-values"] and re.match(r"-[^-]", word):
                joined[-1] += f"={word}"
            else:
                joined.append(word)
        return super().parse_known_args(joined, namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"nonprobpy: error: {message}. See '{self.prog} --help'.\n")


def parser() -> argparse.ArgumentParser:
    """The parser of the command and its two subcommands."""
    layout = {"epilog": _EXAMPLES, "formatter_class": argparse.RawDescriptionHelpFormatter}
    top = _Parser("nonprobpy", description="Corrected estimates from non-probability samples.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="run three estimators on a simulated panel")
    fit = commands.add_parser(
        "fit",
        help="weight your files, and estimate means",
        description="--selection weights the sample, --outcome alone imputes the target into the "
        "reference,\nand both together are doubly robust. With --totals and neither, every margin "
        "is met.",
    )
    for command in (top, fit):
        vars(command).update(layout, allow_abbrev=False)
    fit.register("action", None, _Once)
    fit.add_argument(
        "data",
        metavar="DATA",
        type=Path,
        help="the sample: CSV, Excel, Parquet, SPSS, Stata, SAS or R; or a folder of Parquet files",
    )
    _add_population(fit)
    _add_models(fit)
    _add_weighting(fit)
    add = fit.add_argument_group("results").add_argument
    add("--by", metavar="COLS", type=_listed, help="subgroups, as in 'sex + edu'")
    add("--json", action="store_true", help="print a list of records")
    add("--weights-out", metavar="FILE", type=Path, help="save DATA with its weights")
    add("--weights-scale", metavar="NAME", help="population (default), or sample: a mean of one")
    add(
        "--tables",
        metavar="FILE.xlsx",
        type=Path,
        help="save banner tables: each target, overall and by each column of --by",
    )
    add("--report", metavar="FILE.html", type=Path, help="save a methods statement")
    add = fit.add_argument_group("files that are ambiguous").add_argument
    add("--sheet", metavar="NAME", help="the sheet or R data frame of DATA")
    add("--reference-sheet", metavar="NAME", help="that of --reference, --census or --totals")
    add("--encoding", metavar="NAME", help="the code page of text that is not Unicode")
    add("--decimal", metavar="MARK", help="'.' or ',', for numbers such as 1,234")
    add(
        "--labels",
        metavar="COLS",
        type=_labelled,
        default=True,
        help="the only columns to read as their value labels, and not as codes; or 'none'",
    )
    add("--sep", metavar="SIGN", help=r"what separates the cells of DATA: ';', or '\t' for tabs")
    add(
        "--header",
        metavar="ROW",
        type=_header,
        default="infer",
        help="DATA's row of names, counted from 0 without empty lines; several, as 0,1; or 'none'",
    )
    add(
        "--na-values",
        metavar="[COL=]VALUES",
        action=_NaValues,
        help="codes or labels that mean no answer, as in -99,Refused or age=999; may be repeated",
    )
    return top


def _header(text: str) -> str | list[int] | None:
    if text.casefold() in ("none", "infer"):
        return None if text.casefold() == "none" else "infer"
    if not re.fullmatch(r"\d+(, ?\d+)*", text):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a row such as 0, rows such as 0,1, or none"
        )
    return [int(number) for number in text.split(",")]


def _labelled(text: str) -> bool | tuple[str, ...]:
    return text != "none" and tuple(name.strip() for name in re.split("[+,]", text))


def _pair(text: str) -> tuple[float | None, float | None]:
    """LOW,HIGH. A side that is empty has no bound."""
    try:
        low, high = (
            None if part.strip() in ("", "None") else float(part) for part in text.split(",")
        )
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not LOW,HIGH, such as 0.2,5") from None
    return low, high


def _add_weighting(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("the weights").add_argument
    add("--base-weights", metavar="COL", help="weights that DATA already has, which are adjusted")
    add(
        "--bounds",
        metavar="LOW,HIGH",
        type=_pair,
        help="rake within these multiples of the mean weight",
    )
    add("--trim", metavar="LOW,HIGH", type=_pair, help="or cut the weights off there afterwards")
    add(
        "--na-action",
        metavar="RULE",
        default="omit",
        help="for a row that misses a weighting variable: omit (default), keep, fail",
    )
    add("--subset", metavar="COND", help="a subpopulation of both samples, as in 'age >= 18'")


def _size(text: str) -> float:
    """A number of units, which may have thousands separators."""
    if re.fullmatch(r"[1-9]\d{0,2}(?:[, ]\d{3})+", text):
        return float(re.sub("[, ]", "", text))
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 48000") from None


def _add_population(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group(
        "the population",
        "Of several sources, a variable comes from the first that has it:\n"
        "--totals, --census, --reference.",
    ).add_argument
    add("--reference", metavar="FILE", type=Path, help="a probability survey")
    add("--weights", metavar="COL", help="its design weights")
    add("--strata", metavar="COL", help="its strata; 'a:b' crosses two columns")
    add("--ids", metavar="COL", help="its clusters within strata; 'a + b' for two stages")
    add("--fpc", metavar="COL", help="the population of clusters in each stratum")
    add(
        "--lonely-psu",
        metavar="RULE",
        help=f"for a stratum of one cluster: {', '.join(LONELY_PSU)}",
    )
    add("--scale-to", metavar="N", type=_size, help="make normalised design weights sum to N")
    add("--census", metavar="FILE", type=Path, help="the whole population: units, or cells")
    add("--counts", metavar="COL", help="the units in each of its cells")
    add(
        "--totals",
        metavar="FILE",
        type=Path,
        action="append",
        help="margins, as counts, shares or percentages; repeat it for several files",
    )
    add("--pop-size", metavar="N", type=_size, help="the known population size")


def _add_models(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("the models").add_argument
    add("--selection", metavar="F", help="what joining depends on, as in '~ age + sex'")
    add("--outcome", metavar="F", help="the targets and their predictors: 'spend ~ age + sex'")
    add(
        "--target",
        metavar="F",
        type=_listed,
        help="the targets, without --outcome: '~ spend + votes'",
    )
    named: dict[str, Iterable[str]] = {
        "--method-selection": SELECTION_METHODS,
        "--method-outcome": OUTCOME_METHODS,
        "--family": FAMILIES,
        "--variance": ("auto", "analytic", "bootstrap"),
    }
    for flag, choices in named.items():
        first, *others = choices
        add(flag, metavar="NAME", default=first, help=f"{first} (default), {', '.join(others)}")
    add(
        "--missing-target",
        metavar="RULE",
        help="a missing answer is non-response (refit), or the question did not apply (domain)",
    )
    add("--clusters", metavar="COL", help="the sites or households in which DATA was recruited")
    add(
        "--interval",
        metavar="NAME",
        default="auto",
        help="auto (default), normal, small_sample, skewed",
    )
    add("--seed", metavar="N", type=int, help="fixes any random numbers")
