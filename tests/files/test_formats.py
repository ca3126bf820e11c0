import gzip
import io
import random
import zipfile

import polars as pl
import pytest

from obligor.errors import DataError
from obligor.files.formats import open_source
from obligor.files.options import ReadOptions
from obligor.files.read import read_table

CSV = b"a,b\n" + b"1,x\n" * 2


def zipped(members: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def parquet(frame: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


FORMATS = {
    "gzip": gzip.compress(CSV),
    "zip": zipped({"d/loans.csv": CSV, "__MACOSX/d/._loans.csv": b"\0", "README.txt": b"hi"}),
    "parquet": parquet(pl.DataFrame({"a": [1.0, 1.0], "b": ["x", " x"]})),
    "json lines": b'{"a": 1, "b": "x"}\r\n\n{"b": "x", "a": 1.0}',
}
REFUSALS = {
    "is empty": b" \n",
    "not text": random.Random(0).randbytes(2000),
    "damaged or cut short": gzip.compress(CSV)[:-9],
    "is damaged": zipped({"a.csv": CSV})[:-9],
    "cut short": FORMATS["parquet"][:-9],
    "has a password": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    r"2 files \(a.csv, b.csv\)": zipped({"a.csv": CSV, "b.csv": CSV}),
    "Unpack it": gzip.compress(FORMATS["parquet"]),
    "HTML": b"<html><table>",
    "JSON array": b'[\n {"a": 1}]',
    "row 2: the line is not one JSON object": b'{"a": 1}\n{"a": \n',
    "row 2: the object repeats a key": b'{"a": 1}\n{"a": 1, "a": 2}\n',
    "line of over 4 MB": b"a" * 5_000_000,
}


@pytest.mark.parametrize("form", FORMATS)
def test_the_format_is_told_from_the_content(read, texts, form):
    assert texts(read(FORMATS[form], "loans [1].dat")) == {"a": ["1", "1"], "b": ["x", "x"]}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_is_no_table_is_refused_with_the_cause(read, message):
    with pytest.raises(DataError, match=f"loans.csv.*{message}"):
        read(REFUSALS[message])


@pytest.mark.parametrize(("name", "message"), [("absent.csv", "does not exist"), ("", "folder")])
def test_a_path_that_is_no_file_is_refused(tmp_path, name, message):
    with pytest.raises(DataError, match=message):
        read_table(tmp_path / name)


def test_json_values_keep_their_meaning(read, texts):
    lines = '{"id": 12345678901234567891, "x": 1.234}\n{"x": "2,5", "ok": true, "id": "007"}\n'
    table = read(lines + '{"x": NaN}\n')
    assert texts(table)["id"] == ["12345678901234567891", "007", None]
    assert texts(table)["ok"] == [None, "true", None]
    assert table.numbers("x").values.to_list() == [1.234, 2.5, None]


def zip_bomb() -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("a.csv", CSV)
        archive.getinfo("a.csv").file_size = 2**29
    return buffer.getvalue()


@pytest.mark.parametrize(
    "bomb",
    [
        lambda: gzip.compress(b"1,x\n" * 2**18) * 257,
        zip_bomb,
        lambda: parquet(pl.select(pl.repeat(None, 2**20).alias(str(n)) for n in range(257))),
    ],
    ids=["gzip", "zip", "parquet"],
)
def test_a_file_that_unpacks_past_the_limit_is_refused_before_it_is_parsed(save, bomb):
    with pytest.raises(DataError, match="over 256 MB and over 200 times its size"):
        open_source(save(bomb()), ReadOptions())
