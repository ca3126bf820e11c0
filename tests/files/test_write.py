import zipfile
from datetime import date

import polars as pl
import pytest

from obligor.errors import DataError
from obligor.files.read import read_table
from obligor.files.write import open_writer

EXTENSIONS = ["csv", "csv.gz", "parquet", "jsonl", "XLSX"]
FRAME = pl.DataFrame(
    {
        "=id": ['="1"', "'=x", "-5", "'007", 'a,"b"\r\né', "<r><t>x</t></r>"],
        "pd": [0.1 + 0.2, 1e-300, -1.234, None, 2.0, 1 / 3],
        "n": [2**60 + 1, -1, None, 0, 1, 2],
        "day": [date(2024, 2, 1)] * 5 + [date(1899, 1, 1)],
    }
)


def write(path, *frames):
    with open_writer(path) as writer:
        for frame in frames:
            writer.write(frame)


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_what_is_written_reads_back_the_same(tmp_path, extension):
    path = tmp_path / f"out [1].{extension}"
    write(path, FRAME[:2], FRAME[:0], FRAME[2:])
    table = read_table(path)
    assert table.text("=id").to_list() == FRAME["=id"].to_list()
    assert table.numbers("pd").values.to_list() == FRAME["pd"].to_list()
    assert table.text("n").to_list() == FRAME["n"].cast(pl.String).to_list()
    assert table.dates("day").values.to_list() == FRAME["day"].to_list()
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("extension", ["csv", "parquet", "xlsx"])
def test_no_rows_leave_the_header(tmp_path, extension):
    write(tmp_path / f"out.{extension}", FRAME[:0])
    assert read_table(tmp_path / f"out.{extension}").names == tuple(FRAME.columns)


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_csv_text_cannot_run_as_a_formula(capsys, dtype):
    text = pl.Series(["=A1", " +A1", "-1+A1", "@A1", "\tA1", "-1.5", "a=b"], dtype=dtype)
    write(None, pl.DataFrame({"@x": text, "y": -1}))
    assert capsys.readouterr().out.splitlines() == [
        "'@x,y",
        *(f"{cell},-1" for cell in ["'=A1", "' +A1", "'-1+A1", "'@A1", "'\tA1", "-1.5", "a=b"]),
    ]


def test_xlsx_text_is_never_a_formula_or_a_link(tmp_path):
    write(
        tmp_path / "out.xlsx",
        pl.DataFrame({"=x": ["=A1", "{=A1}", "<r><f>A1</f></r>", "https://example.com"]}),
    )
    with zipfile.ZipFile(tmp_path / "out.xlsx") as book:
        sheet = book.read("xl/worksheets/sheet1.xml")
    assert b"https://example.com" in sheet
    assert b"<f>" not in sheet
    assert b"<hyperlink" not in sheet


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_an_interruption_leaves_the_old_file_and_nothing_else(save, tmp_path, extension):
    path = save("old", f"out.{extension}")

    def interrupted():
        with open_writer(path) as writer:
            writer.write(FRAME)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_replaced_file_keeps_its_permissions(save):
    path = save("old")
    path.chmod(0o600)
    write(path, FRAME)
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("name", "message"),
    [("out.xls", "must end in"), ("absent/out.csv", "does not exist"), ("dir.csv", "a folder")],
)
def test_a_bad_destination_is_refused_at_once(tmp_path, name, message):
    (tmp_path / "dir.csv").mkdir()
    with pytest.raises(DataError, match=message), open_writer(tmp_path / name):
        pytest.fail("the writer opened")


@pytest.mark.slow
def test_an_xlsx_sheet_is_filled_to_its_last_row_and_no_further(tmp_path):
    full = pl.DataFrame({"n": [1]}).clear(1_048_575)
    write(tmp_path / "full.xlsx", full)
    with pytest.raises(DataError, match="at most 1,048,575 rows"):
        write(tmp_path / "out.xlsx", full[:1], full)
