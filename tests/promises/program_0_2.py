"""A user's program, written against release 0.2.0. Both that release and today's code run it.

It does all that the program for 0.1.0 does, and uses what 0.2.0 added.
"""

import contextlib
import io
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

import nonprobpy as npp
from tests.promises import user_program as earlier
from tests.promises.user_program import DATA, DR, FEW_REPLICATES, IPW, MARGINS, SAMPLE, answers, fit

POLL = npp.read_data(npp.datasets.example_file("poll.sav")).head(300)
CENSUS = pd.read_csv(npp.datasets.example_file("census.csv"))
BY_AREA = {"outcome": "votes ~ web + (1 | edu)", "family_outcome": "binomial"}


def poll_fit(**options):
    return npp.nonprob(POLL, pop_means=CENSUS, na_action="keep", **options)


FITS = earlier.FITS | {
    "weights alone": lambda: fit(selection=earlier.TERMS),
    "poll": lambda: poll_fit(
        target="~ tram + party",
        missing_target="domain",
        method_selection=npp.Calibration(bounds=(0.2, 5)),
    ),
    "refit": lambda: fit(IPW, target="some", missing_target="refit"),
    "base weights": lambda: fit(IPW, base_weights="twice").trim(0.3, 4, relative=True),
    "clusters": lambda: fit(IPW, clusters=SAMPLE.id // 100),
    "skewed": lambda: fit(IPW, control_inference={"interval": "skewed"}),
    "several sources": lambda: fit(IPW, selection="~ sex + web", pop_totals=MARGINS),
    "own function": lambda: fit(IPW, selection="~ root(age)", functions={"root": np.sqrt}),
    "random terms": lambda: fit(BY_AREA),
    "shifted": lambda: fit(BY_AREA).shift("votes", "sex", {"f": 0.6}),
    "lazy": lambda: fit(IPW, data=pl.from_pandas(SAMPLE).lazy(), selection="~ sex + age"),
}
FIT_MEMBERS = earlier.FIT_MEMBERS | {
    "where": lambda fit: fit.estimate(by="sex", where="age > 30"),
    "contrast": lambda fit: fit.contrast(by="sex"),
    "vcov by": lambda fit: fit.vcov(by="sex"),
}
RETURNED = {
    "crosstab": lambda: fit(IPW).crosstab("~ edu + income + votes", "~ sex + edu", "age > 25"),
    "crosstab of a poll": lambda: poll_fit().crosstab(["party", "trips"], by="sex"),
    "crosstab of a design": lambda: earlier.clustered().crosstab("~ edu + age", by="sex"),
    "crosstab of replicates": lambda: earlier.supplied().crosstab("~ edu + age", by="sex"),
    "crosstab, bootstrap": lambda: fit(IPW, control_inference=FEW_REPLICATES).crosstab(
        "~ edu + income", "sex"
    ),
    "regression": lambda: fit(IPW).regress("votes ~ age + edu", "binomial", "age > 25"),
    "regression of a design": lambda: earlier.clustered().regress("web ~ age + edu"),
    "sensitivity": lambda: fit(DR).sensitivity("income", [0, 0.01]),
    "tipping point": lambda: fit(IPW).tipping_point("votes", 0.5),
    "pattern mixture": lambda: fit(IPW).pattern_mixture("income"),
    "comparison": lambda: npp.compare({"IPW": fit(IPW), "DR": fit(DR)}),
}
OTHER_CALLS = earlier.OTHER_CALLS | {
    "ratio": lambda: fit(IPW).estimate("income", "sex", "ratio", over="age"),
    "crossed": lambda: fit(IPW).estimate("votes", ["sex", "edu"]),
    "between targets": lambda: fit(IPW).contrast("edu", versus="basic"),
    "differences": lambda: RETURNED["comparison"]().differences(),
    "draws": lambda: FITS["random terms"]().draws(by="edu", n=5),
    "predict_weights": lambda: FITS["steps"]().predict_weights(DATA.reference, scale="sample"),
    "test": lambda: RETURNED["regression"]().test("edu"),
    "codes": lambda: npp.read_data(npp.datasets.example_file("poll.sav"), labels=["sex"]),
}
COMMANDS = earlier.COMMANDS | {
    "weights alone": "--totals margins.csv --bounds 0.2,5 --weights-scale sample",
    "trimmed": f"{earlier.SURVEY_FLAGS} --selection age --target spend --trim 0.5,2 --by sex "
    "--interval small_sample --missing-target domain --na-action omit "
    "--tables tables.xlsx --report methods.html",
}
# The manual of the release shows these paths.
IMPORT_PATHS = [
    *earlier.IMPORT_PATHS,
    "nonprobpy.banner.crosstab.Crosstab",
    "nonprobpy.analysis.regression.Regression",
    "nonprobpy.results.sensitivity.TippingPoint",
    "nonprobpy.results.sensitivity.PatternMixtureRange",
]
FORMATS = ("csv", "tsv", "xlsx", "parquet", "sav", "zsav", "dta")
# Few enough to keep in the repository, as the release wrote them: see stored/README.md.
KEPT_FITS = ("steps", "bootstrap", "poll", "learner", "random terms", "lazy", "matrices")
KEPT_DESIGNS = ("calibrated twice", "census")


def tables_of(thing):
    """The frames of what a member returned."""
    if isinstance(thing, pd.Series):
        return {"figures": thing.to_frame().astype(str)}
    names = [name for name in ("table", "tests", "correlations") if hasattr(thing, name)]
    return {name: pd.DataFrame(getattr(thing, name)) for name in names}


def interface():
    returned = {name: make() for name, make in RETURNED.items()}
    del returned["tipping point"]  # A Series, whose members are pandas'.
    return earlier.interface(IMPORT_PATHS, returned)


def write_files(folder):
    """A weighted poll in each format, by `write_data` and by the command."""
    weighted = POLL.assign(weight=poll_fit().weights())
    with contextlib.chdir(folder), contextlib.redirect_stderr(io.StringIO()):
        CENSUS.to_csv("census.csv", index=False)
        for ending in FORMATS:
            npp.write_data(weighted, f"written.{ending}")
        npp.write_data(POLL, "poll.sav")
        for ending in sorted(set(FORMATS) - {"zsav"}):
            flags = f"--totals census.csv --na-action keep --weights-out weights.{ending}"
            earlier.command(f"fit poll.sav {flags}")


def figures_of(kept):
    """As plain numbers, which any version of pandas can read."""
    tables = {name: kept[name].extract().iloc[:, 1:] for name in KEPT_FITS}
    tables |= {name: kept[name].mean("~ age + edu") for name in KEPT_DESIGNS}
    for name in RETURNED.keys() - {"tipping point"}:
        tables[name] = kept[name].table.select_dtypes("number")
    return {name: tables[name].to_dict("list") for name in sorted(tables)}


def run(folder):
    fits = {name: make() for name, make in FITS.items()}
    designs = {name: make() for name, make in earlier.DESIGNS.items()}
    returned = {name: make() for name, make in RETURNED.items()}
    seen = {
        "package": npp.__file__,
        "interface": interface(),
        "command line": earlier.command_line(folder, COMMANDS),
        "fits": {name: answers(result, FIT_MEMBERS) for name, result in fits.items()},
        "printed": {name: repr(thing) for name, thing in fits.items()},
        "designs": {name: answers(each, earlier.DESIGN_MEMBERS) for name, each in designs.items()},
        "returned": {name: tables_of(thing) for name, thing in returned.items()},
        "other calls": {name: pd.DataFrame(call()) for name, call in OTHER_CALLS.items()},
    }
    write_files(folder)
    for kind, things in (("fit", fits), ("design", designs)):
        for name, thing in things.items():
            thing.save(folder / f"{kind} {name}.pickle")
    (folder / "seen.pickle").write_bytes(pickle.dumps(seen))
    keep(folder, also={})


def keep(folder, also):
    kept = {name: FITS[name]() for name in KEPT_FITS}
    kept |= {name: earlier.DESIGNS[name]() for name in KEPT_DESIGNS}
    kept |= {name: make() for name, make in RETURNED.items()}
    (folder / "kept.pickle").write_bytes(pickle.dumps(kept | also))
    (folder / "kept.json").write_text(json.dumps(figures_of(kept)) + "\n")


def awkward_frame():
    """A column of every type, and some that Arrow cannot hold."""
    days = pd.Series(pd.to_datetime(["2020-01-01 12:00", None, "1890-06-30 00:00"])).dt.as_unit(
        "ns"
    )
    columns = {
        "text": pd.Series(["a", None, "é"]),
        "objects": pd.Series(["a", np.nan, "b"], dtype=object),
        "broken text": pd.Series(["\ud800", None, np.nan], dtype=object),
        "mixed": pd.Series([1, "1", pd.Timestamp("2020-01-01", tz="UTC")], dtype=object),
        "lists": pd.Series([[1, 2], (3,), {"a": pd.NA}], dtype=object),
        "long": pd.Series([2**70, 1, None], dtype=object),
        "empty": pd.Series([None] * 3, dtype=object),
        "floats": pd.Series([0.1, np.nan, np.inf], dtype="float32"),
        "complex": pd.Series([1j, 2, 3]),
        "sparse": pd.Series([0, 0, 1.5], dtype=pd.SparseDtype(float, 0.0)),
        "ordered": pd.Categorical(["b", None, "a"], ["c", "b", "a"], ordered=True),
        "bands": pd.cut([1, 5, np.nan], [0, 2, 9]),
        "intervals": pd.interval_range(0, 3),
        "days": days,
        "zoned": days.dt.tz_localize("UTC").dt.tz_convert("Europe/Warsaw"),
        "durations": days - days[0],
        "months": pd.period_range("2020-01", periods=3, freq="M"),
        7: pd.Series([True, False, True]),
    }
    for dtype in ("Int8", "UInt64", "Float64", "boolean", "string[python]", "int32[pyarrow]"):
        columns[dtype] = pd.Series([1, None, 0], dtype="Int64").astype(dtype)
    frame = pd.concat([pd.DataFrame(columns), pd.DataFrame({"text": [1, 2, 3]})], axis=1)
    frame.attrs["labels"] = {"text": "A question"}
    return frame


if __name__ == "__main__":
    warnings.simplefilter("ignore", npp.NonprobWarning)
    if sys.argv[2:] == ["--kept"]:
        keep(Path(sys.argv[1]), also={"awkward": npp.census(awkward_frame())})
    else:
        run(Path(sys.argv[1]))
