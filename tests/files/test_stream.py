import gzip
from datetime import date

import polars as pl
import pytest

from obligor.errors import DataError
from obligor.files.read import read_table, stream_table


def test_chunks_hold_the_rows_of_the_whole_file(save, texts):
    rows = "".join(f'{n},"line\r\nbreak {n}"\r\n' for n in range(50))
    path = save(f"Loans\r\nid,note\r\n{rows}1225,Total\r\n")
    chunks, whole = list(stream_table(path, rows=2)), read_table(path)
    assert [chunk.height for chunk in chunks] == [2] * 25
    assert texts(*chunks) == texts(whole)
    assert chunks[0].notes == whole.notes
    assert chunks[20].place(0, "id") == 'loans.csv, row 43, column "id"'


def test_the_last_row_settles_the_conventions_of_the_first_chunk(save):
    path = save("x;day;\n" + "1.234;01/02/2024;\n" * 40 + "2,5;01/13/2024;late\n")
    first = next(stream_table(path, rows=5))
    assert first.numbers("x").values[0] == 1234
    assert first.dates("day").values[0] == date(2024, 1, 2)
    assert first.names == ("x", "day", "column_3")


def test_a_column_that_looks_whole_for_long_keeps_a_late_fraction(save):
    path = save("id,x\n" + "a,1\n" * 100_001 + "b,1.5\n")
    assert read_table(path).numbers("x").values[-1] == 1.5


def test_a_malformed_row_keeps_its_place_and_swallows_no_other(save):
    [table] = stream_table(save('id,x\na,1\nb\nc,"3\nd,"4"\ne,5,6\nf,7\n'))
    assert table.text("id").to_list() == list("abcdef")
    assert table.faults == {
        1: "the row has 1 field, but the table has 2",
        2: "a quotation mark opens a field and is never closed",
        4: "the row has 3 fields, but the table has 2",
    }


def test_a_header_alone_yields_one_empty_table(save):
    [table] = stream_table(save("a,b\n"))
    assert (table.names, table.height, table.done) == (("a", "b"), 0, 1.0)
    assert table.numbers("a").values.dtype == pl.Float64


def test_a_json_key_that_comes_late_is_in_every_chunk(save, texts):
    chunks = list(stream_table(save('{"a": 1}\n' * 40 + 'oops\n{"b": 2}\n'), rows=1))
    assert texts(*chunks) == {"a": ["1"] * 40 + [None] * 2, "b": [None] * 41 + ["2"]}
    assert chunks[-2].faults == {0: "the line is not one JSON object"}


def test_parquet_streams_in_order_with_its_progress(tmp_path, texts):
    pl.DataFrame({"a": range(20)}).write_parquet(tmp_path / "a.parquet")
    chunks = list(stream_table(tmp_path / "a.parquet", rows=2))
    assert texts(*chunks) == {"a": list(map(str, range(20)))}
    assert [chunk.done for chunk in chunks] == pytest.approx([n / 10 for n in range(1, 11)])


def test_a_file_cut_short_fails_before_the_first_chunk(save):
    content = "a,b\n" + "".join(f"{n},{n}\n" for n in range(20_000))
    with pytest.raises(DataError, match="cut short"):
        next(stream_table(save(gzip.compress(content.encode())[:-9])))


def test_a_narrow_file_comes_in_longer_chunks(save):
    path = save("a,b\n" + "1,2\n" * 10)
    assert [chunk.height for chunk in stream_table(path, rows=2, cells=8)] == [4, 4, 2]
    assert [chunk.height for chunk in stream_table(path, rows=5, cells=8)] == [5, 5]


@pytest.mark.parametrize(
    "late", ['"2,5"', "1.234.567", '"=""2,5"""', "2\uff0c5", "\uff11.\uff12\uff13\uff14.567"]
)
def test_a_late_decimal_comma_between_commas_puts_the_first_chunk_in_doubt(save, late):
    path = save("id,x\n" + "a,1.234\n" * 80 + f"b,{late}\n")
    with pytest.raises(DataError, match="--decimal"):
        next(stream_table(path, rows=1)).numbers("x")


def test_numbers_before_the_first_date_count_as_evidence_too(save):
    path = save("id,day\n" + "a,20240131\n" * 60 + "b,01/02/2024\n" + "c,x\n" * 3)
    *_, last = stream_table(path, rows=2, cells=80)
    with pytest.raises(DataError, match="--date-order"):
        last.dates("day")


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("odd", "cells", "faults"),
    [
        ("b\nc,2,3", ["b", "c"], 2),
        ("b,2\rc", ["b", "c"], 1),
        ("b,2\r3", ["b", "3"], 1),
        ("\n b ,2", ["b"], 0),
        ("'007,2", ["007"], 0),
        ("id,x", [], 0),
        ("Total,60", [], 0),
    ],
)
def test_an_odd_line_is_found_among_blocks_of_regular_ones(save, texts, end, odd, cells, faults):
    rows = "a,1\n" * 60
    chunks = list(
        stream_table(save(f"id,x\n{rows}{odd}\n{rows}".replace("\n", end)), rows=1, cells=200)
    )
    assert texts(*chunks)["id"] == ["a"] * 60 + cells + ["a"] * 60
    assert sum(len(chunk.faults) for chunk in chunks) == faults
    assert chunks[-1].row(-1) == 122 + odd.count("\n") + odd.count("\r")
