"""Joined extracts, columns between spaces, files with no header, and rows with nothing in them."""

import polars as pl
import pytest

from obligor.errors import DataError
from obligor.files.options import ReadOptions
from obligor.files.read import stream_table
from tests.files.test_workbook import workbook

HEADER, ROWS = "loan id,job,amount\n", "a,cook,1.5\nb,clerk,20\n"
CELLS = {"loan id": ["a", "b"], "job": ["cook", "clerk"], "amount": ["1.5", "20"]}
JOINS = {
    "plain": (HEADER, HEADER),
    "byte-order mark": (HEADER, '\ufeff"loan id","job","amount"\r\n'),
    "other spelling": (HEADER, "LOAN_ID,Job , Amount\n"),
    "title": (HEADER, "(2 rows affected)\n\nLoans of April\n" + HEADER),
    "padded titles": ("Loans,March,\n,,\n" + HEADER, "Loans,April,\n,,\n" + HEADER),
    "units": (HEADER + ",,EUR\n", HEADER + ",,EUR\n"),
    "units only once": (HEADER + ",,EUR\n", HEADER),
}


@pytest.mark.parametrize("join", JOINS)
def test_joined_extracts_are_one_table_whole_or_streamed(read, save, texts, join):
    first, later = JOINS[join]
    content = first + (ROWS * 2 + later) * 9 + ROWS * 2
    table, expected = read(content), {name: cells * 20 for name, cells in CELLS.items()}
    assert texts(table) == texts(*stream_table(save(content), rows=1)) == expected
    assert "Skipped 9 rows that are a repeated header" in table.notes[-1]


def test_joined_extracts_lose_their_totals_but_no_sparse_loan(read):
    extract = HEADER + ROWS + "c,,\nTotal,,21.5\n"
    assert read(extract * 2).text("loan id").to_list() == list("abcabc")


def test_a_sheet_may_repeat_its_header(read, texts):
    rows = [["Loans"], ["id", "x"], ["a", 1], [], ["Loans"], ["ID", "X"], ["b", 2]]
    assert texts(read(workbook(Loans=rows))) == {"id": ["a", "b"], "x": ["1", "2"]}


@pytest.mark.parametrize("second", ["amount,job,loan id", "loan id,amount,job", "ref,job,amount"])
def test_a_second_header_with_other_columns_is_refused_before_any_chunk(save, second):
    with pytest.raises(DataError, match="row 4: here is a second header"):
        next(stream_table(save(f"{HEADER}{ROWS}{second}\n{ROWS}")))


def test_a_value_that_is_spelled_like_its_column_is_kept(read):
    assert read("car,x\nboat,1\ncar,2\n").height == 2


SPACED = {
    "single": 'job x y\n"head cook" 1.5 7\nclerk 20 8\n',
    "aligned": '        job    x y \r\n"head cook"  1.5 7 \r\n      clerk   20 8 \r\n',
    "titled": 'Loans\n\njob x y\n"head cook" 1.5 7\nclerk 20 8\n',
    "decimal commas": 'job x y\n"head cook" 1,5 7\nclerk 20,0 8\n',
    "row names": '"job" "x" "y"\n"p" "head cook" 1.5 7\n"q" "clerk" 20 8\n',
    "row numbers": 'job x y\n1 "head cook" 1.5 7\n2 clerk 20 8\n',
    "row names and tabs": '"job"\t"x"\t"y"\n"1"\t"head cook"\t1.5\t7\n"2"\t"clerk"\t20\t8\n',
}


@pytest.mark.parametrize("form", SPACED)
def test_columns_may_be_separated_by_spaces_and_follow_row_names(read, form):
    table = read(SPACED[form])
    assert table.names == ("column_1",) * form.startswith("row") + ("job", "x", "y")
    assert table.text("job").to_list() == ["head cook", "clerk"]
    assert table.numbers("x").values.to_list() == [1.5, 20]


def test_two_spaces_hold_an_empty_cell_only_where_all_are_single(read, texts):
    assert texts(read("a b c\n1  3\n4 5 6\n"))["b"] == [None, "5"]
    with pytest.raises(DataError, match="row 2: the row has 2 fields"):
        read("a  b  c\n1     3\n4  5  6\n7  8  9\n")


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("full name\nBob Smith\nAl Jones\n", ("full name",)),
        ("loan amount\n1 200\n3 400\n", ("loan amount",)),
        ("the term,the job\n36 months,head cook\n60 months,head clerk\n", ("the term", "the job")),
    ],
)
def test_spaces_inside_cells_separate_nothing(read, content, names):
    assert read(content).names == names


@pytest.mark.parametrize(
    "content", ["id day x\n1 2024-01-31 10:00 5\n2 2024-02-01 11:00 6\n", "id,x\n1,2,5\n2,3,5\n"]
)
def test_a_split_cell_is_not_taken_for_row_names(read, content):
    with pytest.raises(DataError, match="row 2: the row has"):
        read(content)


HEADERLESS = {
    "numbers": "1,2,3\n4,5,6\n",
    "mostly categories": "A11,6,A34,A43\nA12,48,A32,A46\n",
    "spaces": "A11 6 A34 A43\nA12 48 A32 A46\n",
    "a word among numbers": "none,4,own,1\n7,5,rent,0\n",
    "missing numbers": "NA,own,good\n7,rent,bad\n",
    "a sparse first loan": ",,,own\n7,5,1,rent\n8,6,0,rent\n",
    "years": "2019,own\n2021,rent\n",
    "only categories": "own,good\nrent,good\n",
}


@pytest.mark.parametrize("form", HEADERLESS)
def test_a_file_with_no_header_needs_the_flag_and_keeps_its_first_loan(read, save, form):
    content = HEADERLESS[form]
    with pytest.raises(DataError, match="--no-header"):
        read(content)
    table = read(content, no_header=True)
    [chunk] = stream_table(save(content), ReadOptions(no_header=True))
    assert table.height == chunk.height == content.count("\n")
    assert table.names[:2] == ("column_1", "column_2")
    assert not table.nameless


def test_a_decimal_comma_between_spaces_is_no_separator(read):
    table = read("own 1,5 20,25 0\nrent 2,25 31,5 1\nown 3,5 7,75 0\n", no_header=True)
    assert table.numbers("column_3").values.to_list() == [20.25, 31.5, 7.75]


def test_a_sheet_may_have_no_header(read, texts):
    table = read(workbook(Loans=[["a", 1], ["b", 2]]), no_header=True)
    assert texts(table) == {"column_1": ["a", "b"], "column_2": ["1", "2"]}


@pytest.mark.parametrize("header", ["id,2023,2024", "id,income,30"])
def test_a_name_may_be_a_number(read, header):
    assert read(f"{header}\na,5,6\nb,7,8\n").height == 2


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x,y\n,\n1,2\n,\n,\nNA,NA\n", [None, 1, None, None, None]),
        ("x,y\n1,2\n,\n", [1, None]),
        ("x,y\n,\n,\n", [None, None]),
        ("x\n1\n\n3\n", [1, None, 3]),
        ('x\n1\n""\n', [1, None]),
        ('{"x": 1}\n{}\n\n{"x": null}\n', [1, None, None]),
        (workbook(Loans=[["x", "y"], [1, 2], [], [3, 4]]), [1, None, 3]),
        ("x,y\n\n1,2\n\n,\n3,4\n\n", [1, 3]),
        ("x,y\n1,2\n,\n,\n,\n", [1]),
        ("x,y\n1,a\n2,b\n,\n3,Total\n", [1, 2]),
    ],
    ids=range(10),
)
def test_an_applicant_with_no_values_keeps_a_row_and_spacing_does_not(
    read, save, content, expected
):
    [chunk] = stream_table(save(content))
    for table in (chunk, read(content).with_empty_rows()):
        assert table.numbers("x").values.to_list() == expected


def test_parquet_keeps_a_row_with_no_values(tmp_path):
    pl.DataFrame({"x": [1, None, None]}).write_parquet(tmp_path / "a.parquet")
    assert next(stream_table(tmp_path / "a.parquet")).height == 3
