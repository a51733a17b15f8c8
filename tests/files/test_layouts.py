"""Headers, quotation marks, separators and sheets."""

import csv
import io

import pandas as pd
import pytest

import nonprobpy as npp
from nonprobpy.files import reading
from nonprobpy.files.cells import Reading
from tests.files.forms import as_lists, save_sheets
from tests.support import refused, warned

QUALTRICS = [
    ["StartDate", "Q1", "Q2"],
    ["Start Date", "Your age", "Party, if any"],
    ['{"ImportId":"startDate","timeZone":"UTC"}', '{"ImportId":"QID1"}', '{"ImportId":"QID2"}'],
    ["2024-01-02 10:00:00", 34, "Left"],
    ["2024-01-02 11:00:00", 51, "Right"],
]
SURVEYMONKEY = [
    ["Respondent ID", "Age", "Which pets?", "", "", "Sex"],
    ["", "Open-Ended Response", "Cat", "Dog", "Fish", "Response"],
    [101, 34, "Cat", "", "", "f"],
    [102, 51, "Cat", "Dog", "", "m"],
]


@pytest.fixture(params=[",", ";", "\t", "workbook"])
def read_rows(request, tmp_path, saved):
    """Reads rows from each kind of file, and checks that the verbatim reading lines up."""

    def read_rows(rows):
        if request.param == "workbook":
            path = save_sheets(tmp_path / "data.xlsx", data=rows)
        else:
            csv.writer(text := io.StringIO(), delimiter=request.param).writerows(rows)
            path = saved(text.getvalue())
        frame, verbatim = npp.read_data(path), reading.read(Reading(path, verbatim=True))
        assert (list(verbatim), len(verbatim)) == (list(frame), len(frame))
        return frame

    return read_rows


@pytest.mark.parametrize("above", [[], [["Wave 3"]]])
@pytest.mark.parametrize("first_y", [3, "NA"])
@pytest.mark.parametrize("names", [["", "sex", "", "y"], ["", "", "", "y"], ["id", "", "", "y"]])
def test_a_header_with_gaps(read_rows, above, names, first_y):
    body = [["r1", "f", "x", first_y], ["r2", "m", "z", 4], ["r3", "f", "x", 5]]
    found = as_lists(read_rows([*above, names, *body]))
    assert list(found) == [name or f"column_{at}" for at, name in enumerate(names, 1)]
    assert found["y"] == [3 if first_y == 3 else None, 4, 5]


@pytest.mark.parametrize("title", [["Census", "", ""], ["Source:", "Census", ""]])
def test_a_title_is_no_header_with_gaps(read_rows, title):
    rows = [title, ["region", 2020, 2021], ["North", 5, 6], ["South", 7, 8]]
    assert list(read_rows(rows[:1] + [[*row, row[-1]] for row in rows[1:]]))[:2] == [
        "region",
        "2020",
    ]


def test_a_header_that_looks_like_data_is_announced(read):
    with warned("Line 2 .* taken for the column names, but looks like data"):
        read("Wave 3\na,7,9\nb,5,6\nc,7,8")


@pytest.mark.parametrize("above", [[], [["Wave 3"]]])
@pytest.mark.parametrize("deleted", [None, 1, 2])
def test_qualtrics(read_rows, deleted, above):
    frame = read_rows(above + [row for at, row in enumerate(QUALTRICS) if at != deleted])
    assert as_lists(frame[["Q1", "Q2"]]) == {"Q1": [34, 51], "Q2": ["Left", "Right"]}
    labels = dict(zip(*QUALTRICS[:2], strict=True))
    assert frame.attrs == ({} if deleted == 1 else {"labels": labels})


def test_stacked_exports_repeat_their_headers(read_rows):
    assert read_rows(QUALTRICS * 2)["Q1"].tolist() == [34, 51, 34, 51]


@pytest.mark.parametrize("first_column", [0, 1])
def test_surveymonkey(read_rows, first_column):
    frame = read_rows([row[first_column:] for row in SURVEYMONKEY])
    found = as_lists(frame)
    assert (found["Age"], found["Which pets? - Dog"]) == ([34, 51], [None, "Dog"])
    assert frame.attrs["labels"]["Which pets?"] == "Which pets? - Cat"
    assert frame.attrs["labels"]["Sex"] == "Sex"


def test_question_texts_from_any_program(read_rows):
    rows = [["q1", "q2"], ["How old are you?", "Sex"], [34, "f"], [51, "m"]]
    frame = read_rows(rows)
    assert as_lists(frame) == {"q1": [34, 51], "q2": ["f", "m"]}
    assert frame.attrs["labels"] == {"q1": "How old are you?", "q2": "Sex"}
    with warned("Line 2 .* further header row"):
        assert len(read_rows([["age", "pay"], ["years", "euros"], [34, 5], [51, 6]])) == 2


@pytest.mark.parametrize(
    "rows",
    [
        [["age", "pay"], ["refused", "refused"], [34, 5], [51, 6]],
        [["id", "age", "note"], [1, "why ask?", "what for?"], [2, 34, "a"], [3, 51, "b"]],
        [["age", "note"], ["over 90", "Why do you ask?"], [34, "a"], [51, "b"]],
        [["age", "party"], ["Prefer not to say", "Green"], [34, "Left"], [51, "Left"]],
        [["Respondent ID", "age"], ["", 20], [2, 34], [3, 51]],
        [["kind", "sex"], ["Response", "f"], ["Refusal", "m"], ["Response", "f"]],
        [["kind", "sex"], ["Response", "f"], ["Response", "f"], ["Response", "f"]],
    ],
)
def test_an_odd_first_respondent_is_kept(read_rows, rows):
    assert len(read_rows(rows)) == 3


def test_options_below_questions_in_any_language(read_rows):
    rows = [["ID", "Tiere", "", "Alter"], ["", "Katze", "Hund", "Antwort"]]
    found = as_lists(read_rows([*rows, [1, "Katze", "", 30], [2, "", "Hund", 40]]))
    assert (found["Tiere - Hund"], found["Alter"]) == ([None, "Hund"], [30, 40])


def test_headings_above_text_and_in_a_third_row(read_rows):
    body = [["f", "North"], ["m", "South"]] * 2
    with warned("Line 2 .* further header row"):
        assert read_rows([["q1", "q2"], ["Sex", "Region"], *body]).to_numpy().tolist() == body
    rows = [
        ["age", "pay"],
        ["How old are you?", "Pay"],
        ["years", "euros"],
        [30, 1],
        [40, 2],
        [9, 3],
    ]
    with warned("Line 3 .* further header row"):
        assert read_rows(rows)["age"].tolist() == [30, 40, 9]


def test_the_total_of_a_cross_table(read):
    with warned("up to line 3.*Total"):
        assert read(",m,f\nyoung,1,2\nold,3,4\nTotal,4,6")["m"] == [1, 3]


@pytest.mark.parametrize(
    ("above", "last"),
    [
        (["yes", "no", "yes"], ["no", "yes"]),
        (["yes", "no", "yes"], ["Not sure", "maybe"]),
        (["yes", "yes", "yes"], ["yes"]),
        (["R_1a", "R_2b", "R_3c"], ["R_4d", "R_5e"]),
        (["2024-01-02 10:00", "2024-01-02 11:00", "2024-01-03 09:00"], ["2024-01-04 08:00"]),
        (["Ann", "Bob Ray", "Cy"], ["Di van Dam"]),
        (["TV", "Radio", "TV"], ["A friend told me about it", "TV"]),
        (["Source", "Spring", "Source"], ["Source"]),
    ],
)
def test_last_respondents_with_one_answer_are_kept(read_rows, above, last):
    rows = [["q1", "q2", "q3"], *([first, 1, 2] for first in above)]
    rows += [[first, "", ""] for first in last]
    assert read_rows(rows)["q1"].tolist() == above + last
    with warned(r"without 2 last rows, taken for notes \('Source: a poll'\).*skipfooter=2"):
        found = read_rows([*rows, ["Source: a poll", "", ""], ["Confidential", "", ""]])
    assert found["q1"].tolist() == above + last


def test_row_names_with_an_empty_last_cell(read):
    assert read('"x";"y"\n"5";1;\n"6";2;7\n"9";3;8')["y"] == [None, 7, 8]


def test_a_column_called_response_below_a_title(read_rows):
    frame = read_rows([["Wave 3"], ["Response", "n"], ["yes", 5], ["no", 6]])
    assert as_lists(frame) == {"Response": ["yes", "no"], "n": [5, 6]}


def test_a_comment_with_the_shape_of_rows_is_one_cell(read_rows):
    comment = "Fine\ngood, cheap, fast\nslow; dear; bad\none\ttwo\tthree"
    frame = read_rows([["id", "note", "y"], [1, comment, 5], [2, "ok", 6]])
    assert as_lists(frame) == {"id": [1, 2], "note": [comment, "ok"], "y": [5, 6]}


@pytest.mark.parametrize(
    "content", ['a,b,c\n1,2,"x\n3,4,y\n5,6,12"\n7,8,z', 'a,b\n1,"x\n2,y"\n3,z']
)
def test_stray_quotation_marks_that_pair_up(read, content):
    with warned("Lines 2 to . of data.csv were read as one row"):
        read(content)


@pytest.mark.parametrize("name", ["data.txt", "data.csv"])
@pytest.mark.parametrize(
    "content",
    [
        '"sex" "x" "y"\n"1" "f" 1.5 1\n"2" "m" NA 2\n',
        '"sex" "x" "y"\n"f" 1.5 1\n"m" NA 2\n',
        '"" "sex" "x" "y"\n"1" "f" 1.5 1\n"2" "m" NA 2\n',
        '"sex" "x" "y"\n"1" "f" 1,5 1\n"2" "m" NA 2\n',
        '"sex" "x" "y"\n"1" "f" 1.5 1\n"2" "m"  2\n',
        "sex x y\n1 f 1.5 1\n2 m NA 2\n",
        "sex x y\nAnn f 1.5 1\nBob m NA 2\n",
        "sex x y\r\nf 1.5 1\r\nm NA 2\r\n",
        "  sex    x  y \n    f  1.5  1 \n    m   NA  2 \n",
        '"sex"\t"x"\t"y"\n"1"\t"f"\t1.5\t1\n"2"\t"m"\tNA\t2\n',
    ],
)
def test_write_table(read, content, name):
    found = read(content, name)
    found.pop("column_1", None)
    assert found == {"sex": ["f", "m"], "x": [1.5, None], "y": [1, 2]}


@pytest.mark.parametrize("separator", " \t,;")
def test_write_table_escapes_quotation_marks(read, separator):
    content = '"note"_"y"\n"1"_"a \\"b\\", c; d"_5\n"2"_"e"_6\n'.replace("_", separator)
    assert read(content) == {"column_1": [1, 2], "note": ['a "b", c; d', "e"], "y": [5, 6]}


def test_write_table_with_one_column(read):
    assert read('"y"\n"1" 5\n"2" 6\n')["y"] == [5, 6]


def test_unquoted_spaces_in_a_value(read):
    with refused("Line 3 of data.txt has 4 cells.*quotation marks"):
        read("town x y\nRome 1 2\nNew York 3 4\nOslo 5 6\n", "data.txt")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("full name\nAnn Lee\nBob Ray", {"full name": ["Ann Lee", "Bob Ray"]}),
        ("monthly pay\n1 200\n2 500", {"monthly pay": [1200, 2500]}),
        ("age group\n18 to 24\n25 to 34", {"age group": ["18 to 24", "25 to 34"]}),
    ],
)
def test_one_column_of_phrases_is_not_split(read, content, expected):
    assert read(content) == expected


def test_a_surplus_cell_in_every_row_is_announced(read):
    with warned("one cell more than its header"):
        read("sex,x\nf,1,5\nm,2,5\nf,3,5")


@pytest.mark.parametrize(
    ("name", "codebook"),
    [
        ("Codebook", [["code", "answer"], [1, "yes"], [0, "no"]]),
        ("Sheet2", [["zmienna", "opis"], ["vote", "Głosował"]]),
        ("Sheet2", [["value", "label"], [1, "yes"], [0, "no"]]),
    ],
)
def test_one_column_of_data_beside_a_codebook(tmp_path, name, codebook):
    path = save_sheets(tmp_path / "a.xlsx", first=[["vote"], [1], [0], [1]], **{name: codebook})
    with refused(f"'first', '{name}'. Name one in sheet="):
        npp.read_data(path)
    assert npp.read_data(path, sheet="first")["vote"].tolist() == [1, 0, 1]


def test_one_column_beside_the_data(tmp_path):
    data = [["sex", "y"], ["f", 1], ["m", 2]]
    notes = [["Read me"], ["Fieldwork in May."], ["Ask Ann."]]
    expected = pd.DataFrame(data[1:], columns=data[0])
    path = save_sheets(tmp_path / "a.xlsx", notes=notes, data=data)
    pd.testing.assert_frame_equal(npp.read_data(path), expected)
    path = save_sheets(tmp_path / "b.xlsx", ids=[["id"], [7], [9]], data=data)
    with warned("Sheet 'data' of b.xlsx was read, but 'ids' may hold data too"):
        pd.testing.assert_frame_equal(npp.read_data(path), expected)
