"""Decimal marks, per cents, and words among numbers."""

import openpyxl
import pytest

import nonprobpy as npp
from tests.files.forms import as_lists, save_sheets
from tests.support import warned


@pytest.mark.parametrize(
    "ticks", [["1,2", "3"], ["2,1", "10,11"], ["1,2,3", "1,2"], ["1,99", "1,2"]]
)
def test_ticked_answers_do_not_make_points_thousands(read, ticks):
    found = read(f'x,ticks\n1.250,"{ticks[0]}"\n2.125,"{ticks[1]}"')
    assert found == {"x": [1.25, 2.125], "ticks": ticks}


@pytest.mark.parametrize("separator", ",;\t|")
def test_ticked_answers_stay_text_beside_decimal_points(read, separator):
    content = 'x_ticks\n0.5_"1,2"\n2_"2,3"'.replace("_", separator)
    assert read(content) == {"x": [0.5, 2], "ticks": ["1,2", "2,3"]}


def test_ticked_answers_alone_are_announced(read):
    content = 'id,ticks\n1,"1,2"\n2,2\n3,"2,3"'
    with warned(r"'ticks'.*'1,2' \(line 2\) could be a number or a list.*kept as text"):
        assert read(content)["ticks"] == ["1,2", "2", "2,3"]
    assert read(content, decimal=".")["ticks"] == ["1,2", "2", "2,3"]
    assert read(content, decimal=",")["ticks"] == [1.2, 2, 2.3]


@pytest.mark.parametrize("ticks", [["1,5", "2,5", "5"], ["21,22", "22,24", "21"]])
def test_ticked_answers_that_resemble_decimals(read, ticks):
    with warned("list of answers; it was kept as text"):
        assert read("y,ticks\n" + "".join(f'1,"{cell}"\n' for cell in ticks))["ticks"] == ticks


def test_ticked_answers_do_not_make_thousands_decimals(read):
    with warned("list of answers"), warned("read as 24608"):
        assert read('n,ticks\n"24,608","1,2"\n"1,000",2')["n"] == [24608, 1000]


def test_ticked_answers_are_weak_evidence_under_other_separators(read, tmp_path):
    with warned("kept as text"), warned("read as 1.25"):
        assert read("x\tticks\n1.250\t1,2\n2.125\t3") == {"x": [1.25, 2.125], "ticks": ["1,2", "3"]}
    with warned("read as a number"), warned("read as 1250"):
        assert read("x;ticks\n1.250;1,2\n2.125;2") == {"x": [1250, 2125], "ticks": [1.2, 2]}
    book = save_sheets(tmp_path / "a.xlsx", data=[["x", "ticks"], [1.25, "1,2"], [2.5, 2]])
    with warned("kept as text"):
        assert as_lists(npp.read_data(book)) == {"x": [1.25, 2.5], "ticks": ["1,2", "2"]}


def test_decimal_commas_in_a_comma_separated_file(read):
    assert read('m,kg\n"1,65","61,5"\n"1,8",70') == {"m": [1.65, 1.8], "kg": [61.5, 70]}
    with warned("could be 1.25 or 1250; it was read as 1250"):
        assert read('x,y\n1.250,"0,5"')["x"] == [1250]
    with warned("'y'.*decimal commas, although 'x' has decimal points"):
        assert read('x,y\n1.5,"0,1"')["y"] == [0.1]


@pytest.mark.parametrize("separator", ",;\t")
def test_per_cents_among_plain_numbers(read, separator):
    content = "a_b\n12%_x\n15_x\n20%_y\n30_y".replace("_", separator)
    with warned(r"'a'.*mixes per cents, such as '12%' \(line 2\).*'30' \(line 5\).*kept as text"):
        assert read(content)["a"] == ["12%", "15", "20%", "30"]


def test_per_cents_among_shares_and_zeros(read):
    assert read("a,b\n12%,x\n0,y\n,z")["a"] == [0.12, 0, None]
    with warned("mixes per cents.*read as shares"):
        assert read("a,b\n12%,x\n0.15,y")["a"] == [0.12, 0.15]
    assert read("a,b\n(12%),x\n5%,y")["a"] == [-0.12, 0.05]


def test_a_workbook_shows_per_cents_by_its_formats(tmp_path):
    book = openpyxl.Workbook()
    for row in (["mixed", "shares", "literal"], [0.12, 0.07, 12], [15, 0.29, 15]):
        book.active.append(row)
    for cell, shown in {"A2": "0%", "B2": "0.0%", "B3": "0%", "C2": '0"%"'}.items():
        book.active[cell].number_format = shown
    book.save(tmp_path / "a.xlsx")
    with warned("'mixed'.*'12%'.*'15'"):
        found = as_lists(npp.read_data(tmp_path / "a.xlsx"))
    assert found == {"mixed": ["12%", "15"], "shares": [0.07, 0.29], "literal": [12, 15]}


@pytest.mark.parametrize(
    "codes", [["1", "2", "1 888"], ["1", "2 999"], ["101", "102", "101 102"], ["1", "1,888,999"]]
)
def test_codes_that_look_like_grouped_thousands(read, codes):
    content = "x;ticks\n" + "".join(f"0.5;{cell}\n" for cell in codes)
    with warned(r"'ticks'.*could be a number or a list of answers; it was kept as text"):
        assert read(content)["ticks"] == codes
    assert read(content, dtype={"ticks": str})["ticks"] == codes


def test_thousands_among_small_amounts(read):
    assert read("a;b\n1;x\n1 050;x\n2 888;x")["a"] == [1, 1050, 2888]
    with warned("'1 250' .* it was read as a number"):
        assert read("a;b\n1;x\n2;x\n1 250;x")["a"] == [1, 2, 1250]


@pytest.mark.parametrize("name", ["a.xlsx", "by_calamine.ods"])
@pytest.mark.parametrize("cells", [[True, 1, 0, 2], [1, True, False, 2]])
def test_true_among_a_workbooks_numbers(tmp_path, name, cells):
    path = save_sheets(tmp_path / name, data=[["a", "b"], *([cell, "x"] for cell in cells)])
    with warned("'a'.*mixes true and false with numbers"):
        assert npp.read_data(path)["a"].tolist() == list(map(str, cells))
    assert npp.read_data(path, dtype={"a": float})["a"].tolist() == [1, 1, 0, 2]


def test_a_number_with_and_without_a_leading_zero(read):
    with warned(r"'a'.*both '06' \(line 3\) and '6'"):
        assert read("a,b\n6,x\n06,x\n7,x")["a"] == ["6", "06", "7"]


def test_mixed_currencies(read):
    with warned(r"'a'.*mixes the units '\$', '€'"):
        read("a,b\n$5,x\n7 €,y")


@pytest.mark.parametrize("word", ["None", "none", "-"])
def test_words_that_may_mean_zero_are_counted(read, word):
    with warned(rf"'children'.*2 cells such as '{word}' \(line 3\).*Write 0"):
        found = read(f"children,b\n2,x\n{word},x\n1,y\n{word},y\nNA,y")
    assert found["children"] == [2, None, 1, None, None]


def test_full_width_digits(read):
    assert read("a,b\n\uff11\uff0e\uff15,\uff15\uff05\n2,7%") == {"a": [1.5, 2], "b": [0.05, 0.07]}


def test_a_minus_after_the_number_is_reported(read):
    with warned(r"'a' .* looks numeric.*'2-' \(line 2\)"):
        assert read("a,b\n2-,x\n1-,x\n1,y")["a"] == ["2-", "1-", "1"]
