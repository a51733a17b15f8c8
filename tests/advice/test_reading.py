"""What the messages of `read_data` advise."""

import io
import zipfile
from functools import partial
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

import nonprobpy as npp
from tests.advice.support import Advice, followed
from tests.files.forms import save_sheets

R_FILES = Path(__file__).parents[1] / "files" / "r"
TABLE = [["sex", "n"], ["f", 1], ["m", 2]]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(path, **keywords):
    """The size of the table, and the means of its columns of numbers, which may have holes."""
    frame = npp.read_data(path, **keywords)
    return [*frame.shape, *frame.select_dtypes("number").astype(float).mean().dropna()]


def text(content, name="a.csv", **given):
    def call(**keywords):
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(name, **keywords)

    return partial(call, **given)


def book(*, tables, **keywords):
    return read(save_sheets(Path("a.xlsx"), **tables), **keywords)


def zipped_book(**keywords):
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.write(save_sheets(Path("a.xlsx"), one=TABLE, two=TABLE))
        archive.writestr("b.csv", "a,b\n1,2")
    return read("a.zip", **keywords)


def unpacked_book():
    with zipfile.ZipFile("a.zip") as archive:
        return read(archive.extract("a.xlsx", "unpacked"), sheet="one")


def labelled(**keywords):
    stored = pd.DataFrame({"trust": [1, 2, 9], "n": [1, 2, 3]})
    labels = keywords.pop("value_labels", {1: "Low", 2: "High", 9: "Don't know"})
    pyreadstat.write_sav(stored, "a.sav", variable_value_labels={"trust": labels})
    return read("a.sav", **keywords)


def stata(version, **given):
    stored = io.BytesIO()
    pd.DataFrame({"town": ["QQQQ"]}).to_stata(stored, version=version)
    return text(stored.getvalue().replace(b"QQQQ", "Köln".encode("cp1252")), "a.dta", **given)


def dates_by_their_format():
    days = npp.read_data("a.csv", dtype=str)["day"]
    return pd.to_datetime(days, format="%d/%m/%Y").dt.month


PLAIN = "sex,n\nf,1\nm,2\n"
NOTED = "a,b,c\n1,2,3\n4,5,6\n\nSource: a poll,,\n"
AGES = "age,b\n" + "30,x\n" * 5

test_layout = followed(
    Advice(
        ("set header=1; if the line above has them, header=0"),
        text("Wave 3,,\na,7,9\nb,5,6\nc,7,8"),
        {"header": 1},
        {"header": 0},
    ),
    Advice(
        "header=0; if it has none, header=None", text("1;2\n3;4"), {"header": 0}, {"header": None}
    ),
    Advice(
        "If it is a respondent, set header=1; if not, header=[1, 2]",
        text("Wave 3\n\nage,pay\nyears,euros\n34,5\n51,6"),
        {"header": 1},
        {"header": [1, 2]},
    ),
    Advice("only row, set header=None", text("f,x"), {"header": None}),
    Advice("with any text is header=1", text(f",\n{PLAIN}", header=0), {"header": 1}),
    Advice("Lower skipfooter=", text(PLAIN, skipfooter=2), {"skipfooter": 1}),
    Advice(
        "set skipfooter=1; skipfooter=0 keeps", text(NOTED), {"skipfooter": 1}, {"skipfooter": 0}
    ),
    Advice("left out with skipfooter=", text(f"{PLAIN}By me, you, us"), {"skipfooter": 1}),
    Advice("be left out with skipfooter=", text(f"{PLAIN}By me"), {"skipfooter": 1}),
    Advice("row of names in header=", text("Poll,2024\n1,2\n3,4\na,b,c\n1,2,3"), {"header": 3}),
    Advice("name the separator in sep=", text("a:b,c\n1:x,y\n2:x,y\n3:x,y,z"), {"sep": ":"}),
    Advice("separator is another, name it in sep=", text("a:b,c\n1:x,y\n2:x,y\n3:x"), {"sep": ":"}),
    Advice("name another separator in sep=", text("a:b,c\n1:x,y,z\n1:x,y,z"), {"sep": ":"}),
    Advice("name that in sep=", text('a:b,c\n1:x,y\n2:x,y\n3:x,"y'), {"sep": ":"}),
    Advice("set sep=':'; if not, sep=','", text("a:b\n1:2"), {"sep": ":"}, {"sep": ","}),
    Advice("header=1 if it has the names", text(f"Poll,2024\n{AGES}"), {"header": 1}),
    Advice(
        "name its row in header=",
        text("Poll,May\nsex,age\n" + "".join(f"r{n},30\n" for n in range(5))),
        {"header": 1},
    ),
    Advice("Name one in sheet=", partial(book, tables={"a": TABLE, "b": TABLE}), {"sheet": "b"}),
    Advice(
        "Name the right one in sheet=",
        partial(book, tables={"ids": [["id"], [7], [9]], "data": TABLE}),
        {"sheet": "ids"},
        {"sheet": "data"},
    ),
    Advice(
        "Unpack it, and name one in sheet=", partial(zipped_book, sheet="a.xlsx"), unpacked_book
    ),
)

test_cells = followed(
    Advice(
        ("na_values={'age': ['refused']}", "dtype={'age': str}"),
        text(f"{AGES}refused,y"),
        {"na_values": {"age": ["refused"]}},
        {"dtype": {"age": str}},
    ),
    Advice("na_values={'age': ['-']}", text(f"{AGES}-,y"), {"na_values": {"age": ["-"]}}),
    Advice(
        "false as 0, set dtype={'age': float}", text(f"{AGES}TRUE,y"), {"dtype": {"age": float}}
    ),
    *(
        Advice(
            ("dtype={'age': float}", "dtype={'age': str}"),
            text(f"{AGES}{cell},y"),
            {"dtype": {"age": float}},
            {"dtype": {"age": str}},
        )
        for cell in ("030", "30 888")
    ),
    *(
        Advice("decimal='.' or decimal=','", text(content), {"decimal": "."}, {"decimal": ","})
        for content in ("a;b\n1.234;x", 'a,b\n"24,608",x')
    ),
    Advice("number, set decimal=','", text('a,b\nx,"1,2"\ny,2\nz,"2,3"'), {"decimal": ","}),
    Advice("answers, set decimal='.'", text("a;b\nx;1,2\ny;2\nz;2,3"), {"decimal": "."}),
    Advice(
        "set dtype={'y': str}; if not, decimal=','",
        text('x,y\n1.5,"0,1"'),
        {"dtype": {"y": str}},
        {"decimal": ","},
    ),
)

test_encodings = followed(
    Advice("set encoding='cp1252'", text("a,b\nKöln,1".encode("cp1252")), {"encoding": "cp1252"}),
    Advice("Try 'cp1252'", text(PLAIN, encoding="western"), {"encoding": "cp1252"}),
    Advice("right, set encoding='cp1252'", stata(114), {"encoding": "cp1252"}),
    Advice("'cp1250', in encoding=", stata(114, encoding="utf-8"), {"encoding": "cp1252"}),
    Advice("in encoding=", partial(read, R_FILES / "cp1250.rds"), {"encoding": "cp1250"}),
)

test_labels = followed(
    Advice(
        "List them in na_values=, or keep the labels",
        partial(labelled, labels=False),
        {"na_values": {"trust": 9}},
        {"labels": ["trust"]},
    ),
    Advice(
        "set na_values={'trust': ['9']}",
        partial(labelled, value_labels={9: "Refused"}),
        {"na_values": {"trust": ["9"]}},
    ),
    Advice(
        "Take it out of labels=", partial(labelled, labels=["trust", "n"]), {"labels": ["trust"]}
    ),
    Advice("Did you mean 'trust'", partial(labelled, labels="trsut"), {"labels": "trust"}),
    Advice(
        "name them in labels=",
        partial(read, R_FILES / "classes.rds", labels=False),
        {"labels": ["party", "size"]},
    ),
)

test_options = followed(
    Advice("sheet has no effect. Drop it", text(PLAIN, sheet="a"), {"sheet": None}),
    Advice("labels= has no effect. Drop it", text(PLAIN, labels=False), text(PLAIN)),
    *(
        Advice(f"{name}= has no effect. Drop it", partial(labelled, **{name: value}), labelled)
        for name, value in {"sep": ",", "header": 0, "skipfooter": 0}.items()
    ),
    Advice("as in sep=';'", text("a;b\n1;2", sep=""), {"sep": ";"}),
    Advice(
        ("header=0", "header=[0, 1]", "header=None"),
        text(PLAIN, header=True),
        *({"header": value} for value in (0, [0, 1], None)),
    ),
    Advice(
        "na_values=[-99, 'Refused']", text(PLAIN, na_values=[[1]]), {"na_values": [-99, "Refused"]}
    ),
    Advice("Did you mean 'sex'", text(PLAIN, na_values={"Sex": "m"}), {"na_values": {"sex": "m"}}),
    Advice(
        "str, float, int, 'Int64', bool, 'boolean', 'category' and 'datetime64[s]'",
        text("a,b\n0,1\n1,0", dtype="whole"),
        *({"dtype": kind} for kind in (str, float, int, "Int64", bool, "boolean", "category")),
        text("day\n2024-02-29", dtype="datetime64[s]"),
    ),
    Advice(
        "set na_values=['refused']; or set dtype=str",
        text(f"{AGES}refused,y", dtype={"age": float}),
        {"na_values": ["refused"]},
        {"dtype": str},
    ),
    Advice(
        "na_values=['k.A.']",
        text("a;b\n1,5;1\n-;1\nk.A.;2", dtype=float),
        {"na_values": ["k.A.", "-"]},
    ),
    Advice("one way, or set dtype=str", text("a;b\n1,5;1\n2.5;2", dtype=float), {"dtype": str}),
    Advice("Set dtype=float", text("a,b\n1.5,2", dtype=int), {"dtype": float}),
    Advice("Set dtype='Int64'", text("a,b\n1,1\n,2", dtype=int), {"dtype": "Int64"}),
    Advice("Set dtype='boolean'", text("a,b\n1,1\n,0", dtype=bool), {"dtype": "boolean"}),
    Advice(
        "Add it to the categories, or to na_values=",
        text(PLAIN, dtype={"sex": pd.CategoricalDtype(["f"])}),
        {"dtype": {"sex": pd.CategoricalDtype(["f", "m"])}},
        {"na_values": "m"},
    ),
    Advice(
        "Set dtype=str, and give pd.to_datetime the format",
        text("day\n01/02/2024", dtype="datetime64[s]"),
        dates_by_their_format,
    ),
)
