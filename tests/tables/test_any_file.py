"""Seeded properties of the reader: the right cells or a DataError, and nothing else."""

import csv
import io
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obligor.errors import DataError
from obligor.tables.read import read_table, stream_table
from obligor.tables.records import records, split_irregular, split_regular

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
PIECES = [*',,;\t|""\n\n\r \0.-#{}', "a", "é", "1", "1.234", "1/2/2024", "Total", "sep=", '{"a":']


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("any") / "loans.csv"


@seeded
@given(
    cells=st.lists(st.tuples(*[st.text('ab1,;|\t"\r\n é.', max_size=6)] * 2), max_size=6),
    separator=st.sampled_from(",;\t|"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_the_csv_module_writes_is_read_back(path, texts, cells, separator, line_end, encoding):
    saved = io.StringIO()
    writer = csv.writer(saved, delimiter=separator, lineterminator=line_end, quoting=csv.QUOTE_ALL)
    writer.writerows([("id", "a", "b"), *((n, *row) for n, row in enumerate(cells))])
    path.write_bytes(saved.getvalue().encode(encoding))
    found = texts(read_table(path))
    assert list(zip(found["a"], found["b"], strict=True)) == [
        (a.strip() or None, b.strip() or None) for a, b in cells
    ]


@settings(seeded, max_examples=200)
@given(st.lists(st.tuples(*[st.sampled_from(["", "a", '"a,"', '""', '"""a"', 'a"', '"'])] * 2)))
def test_the_fast_and_the_careful_splitter_agree(rows):
    text = "x,y\r\n" + "".join(f"{a},{b}\n" for a, b in rows)
    fast = split_regular(text, ",", width=2, first=1)
    careful = split_irregular(records(text, ","), width=2, first=1)
    assert fast is None or fast.fill_null("").equals(careful.fill_null(""))


@seeded
@given(content=st.binary() | st.lists(st.sampled_from(PIECES)).map(lambda p: "".join(p).encode()))
def test_any_bytes_are_read_alike_whole_and_streamed_or_are_refused(path, texts, content):
    path.write_bytes(content)
    with suppress(DataError):
        chunks = list(stream_table(path, rows=2))
        whole = read_table(path)
        assert texts(*chunks) == texts(whole)
        for name in whole.names:
            streamed = [value for chunk in chunks for value in chunk.numbers(name).values]
            assert streamed == whole.numbers(name).values.to_list()
            assert len(whole.dates(name).failed) == whole.height
