"""What the messages about margins, `read_margins` and `census` advise."""

import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import nonprobpy as npp
from nonprobpy.cli import main
from tests.advice.support import PANEL, Advice, followed
from tests.support import MARGINS

SEX, EDU, AGE = (MARGINS[name] for name in ("sex", "edu", "age"))
SHARES = {"f": 0.51, "m": 0.49}
SEXES = pd.DataFrame({"sex": list(SEX), "n": list(SEX.values())})
CELLS = pd.DataFrame(
    [(sex, edu, n * m / 48000) for sex, n in SEX.items() for edu, m in EDU.items()],
    columns=["sex", "edu", "n"],
)
WITHIN = CELLS.assign(n=100 * CELLS.n / CELLS.groupby("sex").n.transform("sum"))
POLL = PANEL.assign(
    female=(PANEL.sex == "f").astype(int),
    male=(PANEL.sex == "m").astype(int),
    area=PANEL.sex.map({"f": "NA", "m": "EU"}),
    band=np.where(PANEL.age < 40, "young", "old"),
)
YEARS = dict.fromkeys(PANEL.age, 800)


def weigh(totals=None, selection="~ sex", data=POLL, **keywords):
    return npp.nonprob(
        data, selection, target="spend", pop_totals=totals, method_selection="raking", **keywords
    )


def given(totals=None, selection="~ sex", **keywords):
    return partial(weigh, totals=totals, selection=selection, **keywords)


def on_file(text, call):
    def run():
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "table.csv").write_text(text)
            return call(path)

    return run


def completed(table, variables, counts, **options):
    return lambda: weigh(npp.read_margins(table, variables, counts, **options), list(variables))


def with_census(table, counts=None):
    return lambda: npp.nonprob(POLL, "~ sex", target="spend", design=npp.census(table, counts))


COMPLETE = "complete read_margins(table, {"
DOWNLOAD = pd.DataFrame({"Gender": ["f", "m"], "Code": [1, 0], "2021": [24608, 23392]})
TWO_AREAS = pd.concat([SEXES.assign(geo="PL"), SEXES.assign(geo="CZ")])
TWO_TABLES = "sex,n\nf,24608\nm,23392\nedu,n\nbasic,9601\n"
RAGGED = "Gender,n\nf,24608\nm,23392\n1,a note,with,commas\n"
ACROSS = pd.DataFrame({"band": ["old", "young"], 0: [14000, 9000], 1: [15000, 10000]})
SUPPRESSED = pd.DataFrame({"variable": "sex", "level": [*"fmx"], "total": ["24608", "23392", ".."]})
MIXED = "variable,level,total\nsex,f,51%\nsex,m,49%\nage,,46.125\n"

test_layouts = followed(
    Advice(
        ("Rename them", "columns 'Gender', 'Code', '2021'", COMPLETE),
        given(DOWNLOAD),
        {"totals": DOWNLOAD.rename(columns={"Gender": "sex"})},
        completed(DOWNLOAD, {"sex": "Gender"}, "2021"),
    ),
    Advice(
        ("Name that column as in", COMPLETE + "'female'"),
        given({"female": DOWNLOAD}, "~ female"),
        {"totals": {"female": DOWNLOAD.rename(columns={"Code": "female"})}},
        completed(DOWNLOAD, {"female": "Code"}, "2021"),
    ),
    Advice(
        ("Keep one.", COMPLETE),
        given(SEXES.assign(households=[9000, 9500])),
        {"totals": SEXES},
        completed(SEXES.assign(households=[9000, 9500]), {"sex": "sex"}, "n"),
    ),
    Advice(
        ("keep one year or area", "where= picks rows"),
        given(TWO_AREAS),
        completed(TWO_AREAS, {"sex": "sex"}, "n", where="geo == 'PL'"),
    ),
    Advice(
        ("Count its rows with value_counts(), or use design=census(...)", COMPLETE),
        given(POLL[["sex"]]),
        {"totals": pd.concat([POLL] * 9)[["sex"]].value_counts()},
        with_census(pd.concat([POLL] * 9)[["sex"]]),
    ),
    Advice(("Rename or drop one", COMPLETE), given(SEXES[["sex", "n", "n"]]), {"totals": SEXES}),
    Advice(
        ("join them under the headings variable, level and total", COMPLETE),
        on_file(TWO_TABLES, weigh),
        on_file("variable,level,total\nsex,f,24608\nsex,m,23392\n", weigh),
        on_file(
            TWO_TABLES,
            lambda path: completed(path, {"sex": "sex"}, "n", where="sex %in% c('f', 'm')")(),
        ),
    ),
    Advice(
        ("takes the keywords of read_data", "skipfooter=", COMPLETE),
        on_file(RAGGED, weigh),
        on_file(RAGGED, lambda path: completed(path, {"sex": "Gender"}, "n", skipfooter=1)()),
    ),
    Advice(
        ("Give it with a row for each cell", COMPLETE),
        given(ACROSS, "~ band + female + male", data=POLL.assign(male=np.arange(len(POLL)) % 2)),
        given(ACROSS.melt("band", var_name="female"), "~ band + female"),
        lambda: weigh(
            npp.read_margins(ACROSS, {"band": "band"}, {"female": {0: 0, 1: 1}}), "~ band + female"
        ),
    ),
    Advice(
        ("Check the totals, from the row sex = x", COMPLETE),
        given(SUPPRESSED),
        completed(SUPPRESSED, {"sex": "level"}, "total", where="level != 'x'"),
    ),
    Advice(
        "say so with .rename_axis('female')",
        given({"female": pd.Series([23392, 24608])}, "~ female"),
        {"totals": {"female": pd.Series([23392, 24608]).rename_axis("female")}},
        {"totals": {"female": {0: 23392, 1: 24608}}},
    ),
    Advice("so give a dict such as", given(np.array([24608, 23392])), {"totals": {"sex": SEX}}),
    Advice("give a dict by level", given({"sex": [51, 49]}), {"totals": {"sex": SEX}}),
    Advice(
        "needs a level for each part",
        given({"sex:edu": SEX}),
        {"totals": {"sex:edu": CELLS.set_index(["sex", "edu"]).n.to_dict()}},
    ),
    Advice(
        "read the table with read_data",
        given({"sex": {"f": "51%", "m": "49%"}}),
        on_file("sex,n\nf,51%\nm,49%\n", lambda path: weigh(npp.read_data(path))),
    ),
    Advice("by 0 if nobody", given({"sex": SEX | {"x": "-"}}), {"totals": {"sex": SEX | {"x": 0}}}),
    Advice(
        "write 0 if nobody", given({"sex": SEX | {"x": None}}), {"totals": {"sex": SEX | {"x": 0}}}
    ),
    Advice(
        "Delete a row that counts missing answers",
        given({"sex": SEX | {None: 12}}),
        {"totals": {"sex": SEX}},
    ),
    Advice(
        "read both it and the sample with keep_default_na=False",
        on_file(
            "area,n\nNA,24608\nEU,23392\n",
            lambda path: weigh(pd.read_csv(path), "~ area", POLL.replace({"NA": None})),
        ),
        on_file(
            "area,n\nNA,24608\nEU,23392\n",
            lambda path: weigh(pd.read_csv(path, keep_default_na=False), "~ area"),
        ),
    ),
    Advice(
        "Write every figure of the column as a plain number",
        on_file(MIXED, weigh),
        on_file(MIXED.replace("%", ""), weigh),
    ),
)

COARSE = POLL.replace({"edu": {"university": "tertiary"}})
EDUS = {"edu": list(EDU), "n": list(EDU.values())}
BANDS = "cut(age, c(0, 39, 200), labels = c('young', 'old'))"
WITH_COUNTRY = pd.concat([CELLS, pd.DataFrame(EDUS).assign(sex="Poland")])
BY_BAND = {"young": 18000, "old": 30000}

test_levels = followed(
    Advice(
        "leave it out of the population with recode= in read_margins()",
        given({"edu": EDU}, "~ edu", data=COARSE),
        lambda: weigh(
            npp.read_margins(
                EDUS,
                {"edu": "edu"},
                "n",
                recode={"edu": {level: level for level in set(COARSE.edu)}},
            ),
            "~ edu",
            COARSE,
        ),
    ),
    Advice(
        ("Give every level, as in {'edu': {'university': ...}}", "na_action='keep'"),
        given({"edu": dict(list(EDU.items())[:3])}, "~ edu"),
        {"totals": {"edu": EDU}},
        {"data": COARSE},
        {"na_action": "keep"},
    ),
    Advice("Did you mean 'sex'?", given({"sexe": SEX}), {"totals": {"sex": SEX}}),
    Advice(
        "Add it, or drop the term",
        given({"sex": SEX}, "~ sex + age"),
        {"totals": {"sex": SEX, "age": AGE}},
        {"selection": "~ sex"},
    ),
    Advice(
        "Add one, such as for sex", given({"(Intercept)": 48000}, None), {"totals": {"sex": SEX}}
    ),
    Advice(
        "fill them with .fillna('NA')",
        given({"area": {"NA": 24608, "EU": 23392}}, "~ area", data=POLL.replace({"NA": None})),
        {"data": POLL.replace({"NA": None}).fillna("NA")},
    ),
    Advice(
        "write cut(age, breaks, labels = c(...)) in the formula and as the margin's name",
        given({"age": BY_BAND}, "~ age"),
        given({BANDS: BY_BAND}, f"~ {BANDS}"),
    ),
    Advice(
        ("write factor(age), or group it with cut()", "write I(age)"),
        given({"age": YEARS}, "~ age"),
        *(
            {"selection": term}
            for term in ("~ factor(age)", "~ cut(age, c(0, 39, 200))", "~ I(age)")
        ),
    ),
    Advice(
        "delete it, or name it Total",
        given(WITH_COUNTRY, "~ edu"),
        {"totals": CELLS},
        {"totals": WITH_COUNTRY.replace("Poland", "Total")},
    ),
    Advice(
        "give only the larger table",
        given([{"sex": {"f": 20000, "m": 28000}}, CELLS]),
        {"totals": CELLS},
    ),
    Advice(
        "give a margin by level, which may be rounded",
        given({"(Intercept)": 100, "sexf": 52, "sexm": 49}),
        {"totals": {"sex": {"f": 52, "m": 49}}},
    ),
)

THOUSANDS = SEXES.rename(columns={"n": "thousands"})

test_scales = followed(
    Advice(
        ("as pop_size, or as '(Intercept)'", "means and shares in pop_means"),
        given({"age": AGE}, "~ age"),
        {"pop_size": 48000},
        {"totals": {"age": AGE, "(Intercept)": 48000}},
        {"totals": None, "pop_means": {"age": 46}},
    ),
    Advice(
        "give pop_size=100",
        given({"sex": {"f": 51, "m": 49}}, data=POLL[::25]),
        {"pop_size": 100},
    ),
    Advice(
        "Give pop_size if you know it", given({"sex": {"f": 750, "m": 724}}), {"pop_size": 48000}
    ),
    Advice("give counts in pop_totals", given(pop_means={"sex": SEX}), given({"sex": SEX})),
    Advice(
        "all must be counts of one population, or all shares",
        given({"sex": SHARES, "edu": EDU}),
        {"totals": {"sex": SEX, "edu": EDU}},
    ),
    Advice("List every level", given({"sex": {"f": 51, "m": 39}}), {"totals": {"sex": SHARES}}),
    Advice(
        "Give all figures as shares in pop_means, or as counts in pop_totals",
        given({"sex": SHARES, "bandyoung": 0.4}, "~ sex + band", pop_size=48000),
        {"totals": None, "pop_means": {"sex": SHARES, "bandyoung": 0.4}},
        {"totals": {"sex": SEX, "bandyoung": 19200}},
    ),
    Advice(
        "give pop_size too; or give them in pop_means, with the mean of age",
        given({"sex": SHARES, "age": AGE}, "~ sex + age"),
        {"pop_size": 48000},
        {"totals": None, "pop_means": {"sex": SHARES, "age": AGE / 48000}},
    ),
    Advice(
        "Give proportions and means in pop_means, or counts and totals in pop_totals",
        given({"sex": SHARES, "male": 0.49}, "~ sex", pop_size=48000),
        {"totals": None, "pop_means": {"sex": SHARES, "male": 0.49}},
        {"totals": {"sex": SEX, "male": 23392}},
    ),
    Advice(
        "multiply them and change the heading, or give percentages",
        given(THOUSANDS),
        {"totals": SEXES.assign(n=1000 * SEXES.n)},
        {"totals": THOUSANDS.assign(thousands=[51, 49])},
    ),
    Advice(
        "Give counts, or percentages of the whole table. If these are counts, give pop_size",
        given(WITHIN, data=POLL[::25]),
        {"totals": CELLS},
        {"totals": CELLS.assign(n=CELLS.n / 480)},
        {"pop_size": 200},
    ),
)

WITH_TOTAL = pd.concat([SEXES, pd.DataFrame({"sex": ["Total"], "n": [48000]})])

test_census = followed(
    Advice(
        "Give counts, or percentages of the whole table.",
        with_census(WITHIN, "n"),
        with_census(CELLS, "n"),
        with_census(CELLS.assign(n=CELLS.n / 480), "n"),
    ),
    Advice("If so, drop them", partial(npp.census, WITH_TOTAL, "n"), with_census(SEXES, "n")),
    Advice(
        "multiply them and change the heading, or give percentages",
        with_census(THOUSANDS, "thousands"),
        with_census(SEXES.assign(n=1000 * SEXES.n), "n"),
        with_census(THOUSANDS.assign(thousands=[51, 49]), "thousands"),
    ),
    Advice(
        "Convert the column with pd.to_numeric",
        with_census(SEXES.astype(str), "n"),
        with_census(SEXES.assign(n=pd.to_numeric(SEXES.n.astype(str))), "n"),
    ),
)

AGES = pd.DataFrame({"Age": ["18-24", "25-34", "35+"], "n": [407, 703, 2811]})
BY_SEX = pd.concat([AGES.assign(Sex="Male"), AGES.assign(Sex="Female")], ignore_index=True)
MERGED = BY_SEX.assign(Sex=BY_SEX.Sex.mask(BY_SEX.Sex.duplicated()))
NESTED = pd.DataFrame({"Age": ["Male:", "18-34", "35+", "Female:", "18-34", "35+"]}).assign(
    n=[31, 10, 21, 35, 12, 23], percent=[47, 15, 32, 53, 18, 35]
)
GROUPED = NESTED.assign(group=NESTED["Age"].where(NESTED["Age"].isin(["Male:", "Female:"])).ffill())
TWO_BANDS = {"age": {"18-34": ["18-24", "25-34"], "35+": "35+"}}
BOTH = {"age": "Age", "sex": "Sex"}
CROSSED, BLANK = AGES.assign(n=["407", "x", "2811"]), AGES.assign(n=[407, np.nan, 2811])
AREAS = pd.DataFrame({"Age": ["Ireland", "Cork", "Clare"], "n": [81, 50, 31], "Sex": "Male"})
LAST_TOTAL = "Age,m,f\n18-34,10,12\n35+,21,23\nTotal,31,35\n"
TITLED = "Table,one\nAge,n\n18-34,10\n35+,21\n"


def read(source=AGES, **changes):
    return partial(
        npp.read_margins, **{"source": source, "variables": {"age": "Age"}, "counts": "n"} | changes
    )


def with_row(label, figure):
    return pd.concat([AGES, pd.DataFrame({"Age": [label], "n": [figure]})])


def last_total(**options):
    across = {"sex": {"m": "m", "f": "f"}}
    return on_file(
        LAST_TOTAL,
        lambda path: npp.read_margins(path, {}, across, where="Age == 'Total'", **options),
    )


test_read_margins = followed(
    Advice(
        ("where=\"Sex == 'Male'\"", "add that column to variables, and sum the result over it"),
        read(BY_SEX),
        {"where": "Sex == 'Male'"},
        lambda: read(BY_SEX, variables=BOTH)().groupby("age").sum(),
    ),
    Advice(
        "table.drop_duplicates()",
        read(pd.concat([AGES, AGES])),
        {"source": pd.concat([AGES, AGES]).drop_duplicates()},
    ),
    Advice(
        "table['group'] = table['Age'].where(table['Age'].isin([...])).ffill()",
        read(NESTED, recode={"age": {"young": "18-34", "old": "35+"}}),
        {"source": GROUPED, "variables": {"age": "Age", "sex": "group"}},
        {"source": GROUPED, "where": "group == 'Male:'"},
    ),
    *(
        Advice(
            ("table['Sex'] = table['Sex'].ffill()", "add !is.na(Sex) to where="),
            call,
            {"source": MERGED.assign(Sex=MERGED["Sex"].ffill())},
            {"where": "!is.na(Sex) & Sex == 'Male'"},
        )
        for call in (read(MERGED, variables=BOTH), read(MERGED, where="Sex == 'Male'"))
    ),
    Advice(
        ("table['n'] = table['n'].replace('x', '0')", "with where= or recode="),
        read(CROSSED),
        {"source": CROSSED.assign(n=CROSSED["n"].replace("x", "0"))},
        {"where": "n != 'x'"},
        {"recode": {"age": {"35+": "35+"}}},
    ),
    Advice("table['n'].fillna(0)", read(BLANK), {"source": BLANK.assign(n=BLANK["n"].fillna(0))}),
    Advice(
        "decimal='.' or decimal=','",
        read(AGES.assign(n=["407", "703", "2,811"])),
        {"decimal": "."},
        {"decimal": ","},
    ),
    Advice(
        "Keep one kind, with where= or recode=",
        read(AGES.assign(n=["40%", "60%", "2811"])),
        {"where": "Age != '35+'"},
    ),
    Advice(
        ("List those that you want in recode=", "leave 'Total' out with where="),
        read(with_row("Total", 4000)),
        {"recode": TWO_BANDS},
        {"where": "Age != 'Total'"},
    ),
    Advice(
        "which is the sum of the other labels",
        read(with_row("Total", 3921), recode={"age": {"all": ["Total", "35+"]}}),
        {"recode": TWO_BANDS},
    ),
    Advice(
        ("List bands that do not overlap in recode=", "rename them in the frame"),
        read(with_row("65+", 900)),
        {"recode": TWO_BANDS},
        {"source": with_row("zone 65+", 900)},
    ),
    Advice(
        "Add what was forgotten, or leave it out with where=",
        read(recode={"age": {"18-34": "18-24", "35+": "35+"}}),
        {"recode": TWO_BANDS},
        {"where": "Age != '25-34'"},
    ),
    Advice(
        ("leave it out with where= or recode=", "a level of its own in recode="),
        read(AREAS, variables=BOTH),
        {"where": "Age != 'Ireland'"},
        {"recode": {"age": {"Munster": ["Cork", "Clare"]}}},
        {"recode": {"age": {"Munster": ["Cork", "Clare"], "Ireland": "Ireland"}}},
    ),
    Advice(
        "Add such rows to the table, with their figures or with 0",
        read(BY_SEX.drop(0), variables=BOTH, recode=TWO_BANDS),
        {"source": BY_SEX.assign(n=BY_SEX.n.mask(BY_SEX.index == 0, 0))},
    ),
    Advice("Did you mean '35+'?", read(recode={"age": {"old": "35 +"}}), {"recode": TWO_BANDS}),
    Advice("only with skipfooter=0", last_total(), last_total(skipfooter=0)),
    Advice(
        "set header=",
        on_file(TITLED, lambda path: read(path, header=0)()),
        on_file(TITLED, lambda path: read(path, header=1)()),
    ),
    Advice(
        "{'sex': {'m': 'Male', 'f': 'Female'}}",
        partial(npp.read_margins, {"Male": [49], "Female": [51]}, {}, counts=["Male", "Female"]),
        {"counts": {"sex": {"m": "Male", "f": "Female"}}},
    ),
)


def test_a_table_that_the_command_cannot_read(tmp_path, capsys):
    poll, table, margin = (tmp_path / f"{name}.csv" for name in ("poll", "table", "margin"))
    PANEL.to_csv(poll, index=False)
    DOWNLOAD.to_csv(table, index=False)
    command = ["fit", str(poll), "--target", "spend", "--totals"]
    assert main([*command, str(table)])
    assert COMPLETE in capsys.readouterr().err
    npp.read_margins(table, {"sex": "Gender"}, "2021").to_csv(margin)
    assert not main([*command, str(margin), "--json"])
    by_hand = PANEL.groupby("sex").spend.mean() @ pd.Series(SEX) / 48000
    assert np.isclose(json.loads(capsys.readouterr().out)[0]["mean"], by_hand)
