import numpy as np
import polars as pl
import pytest

from obligor.files.packed import WIDE, PackedFrame, gathered
from obligor.files.read import MOST_CHUNK_CELLS, read_table, stream_table
from obligor.files.source import numbered, stacked

ODD = ["-1.5e+07", "2E-3", "007", None, "abcdef", "?", "Zürich", "a\nb", "a\x1fb", "\0"]


def test_packed_blocks_give_every_cell_back():
    def block(number):
        cells = {str(at): pl.repeat("1", 701, eager=True) for at in range(WIDE)}
        for at, odd in enumerate(ODD):  # It is in a block of the first part alone.
            cells[str(at)] = pl.Series([odd if number == 1 else "12", *["0.25"] * 699, None])
        cells["20"] = pl.repeat(None, 701, dtype=pl.String, eager=True)
        cells["21"] = pl.int_range(701, eager=True)
        cells |= {str(WIDE): cells["0"]} if number == 4 else {}
        return numbered(pl.DataFrame(cells), first=701 * number)

    blocks = [*map(block, range(6)), block(6).clear()]
    packed, plain = gathered(blocks), stacked(blocks)
    assert isinstance(packed, PackedFrame)
    assert set(packed.columns) == set(plain.columns)
    kept = plain["21"] % 3 == 0
    for column in plain:
        assert packed[column.name].equals(column, check_dtypes=True, check_names=True)
        assert packed.filter(kept)[column.name].equals(column.filter(kept))


@pytest.mark.slow
def test_a_wide_file_reads_as_it_was_written(save):
    values = np.random.default_rng(0).normal(size=(3_300, WIDE))
    frame = pl.DataFrame(values).with_columns(code=pl.int_range(pl.len()).cast(str).str.zfill(5))
    lines = frame.write_csv().splitlines(keepends=True)
    lines.insert(2_500, "," * WIDE + "\n")
    table = read_table(save("".join(lines)))
    assert (table.names, table.height) == (tuple(frame.columns), 3_300)
    assert (table.row(2_499), table.with_empty_rows().height) == (2_502, 3_301)
    assert table.text("CODE").equals(frame["code"])
    for column in frame.drop("code"):
        assert table.numbers(column.name).values.equals(column)


def test_numbers_that_were_read_before_still_heed_missing_codes(column):
    table = column("1", "-999", "2")
    for _ in range(2):
        assert table.numbers("x").values.to_list() == [1, -999, 2]
        assert table.numbers("x", frozenset({"-999"})).values.to_list() == [1, None, 2]


def test_a_wide_file_streams_in_shorter_chunks(tmp_path):
    pl.DataFrame(np.zeros((5_000, 500), np.int8)).write_parquet(path := tmp_path / "a.parquet")
    rows = MOST_CHUNK_CELLS // 500
    assert [chunk.height for chunk in stream_table(path)] == [rows, 5_000 - rows]
