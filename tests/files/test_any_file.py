"""Seeded properties of the reader: the right cells or a DataError, and nothing else."""

import csv
import io
import re
from contextlib import suppress
from datetime import date

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obligor.errors import DataError, ObligorError
from obligor.files.formulas import defused, restored
from obligor.files.read import from_frame, read_table, stream_table
from obligor.training.inputs import recipe_and_loans
from tests.files.test_formats import FORMATS
from tests.files.test_workbook import LOANS, workbook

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


@seeded
@given(content=st.binary() | st.lists(st.sampled_from(PIECES)).map(lambda p: "".join(p).encode()))
def test_any_bytes_are_read_alike_whole_and_streamed_or_are_refused(path, texts, content):
    path.write_bytes(content)
    with suppress(DataError):
        chunks = list(stream_table(path, rows=2))
        whole = read_table(path).with_empty_rows()
        assert texts(*chunks) == texts(whole)
        for name in whole.names:
            streamed = [value for chunk in chunks for value in chunk.numbers(name).values]
            assert streamed == whole.numbers(name).values.to_list()
            assert len(whole.dates(name).failed) == whole.height


@pytest.mark.parametrize(
    "content",
    [FORMATS["gzip"], FORMATS["zip"], FORMATS["parquet"], workbook(Loans=LOANS)],
    ids=["gzip", "zip", "parquet", "xlsx"],
)
@settings(seeded, max_examples=40)
@given(place=st.floats(0, 1, exclude_max=True), flip=st.integers(1, 255))
def test_a_damaged_byte_gives_a_table_or_a_clear_error(path, content, place, flip):
    damaged = bytearray(content)
    damaged[int(place * len(content))] ^= flip
    path.write_bytes(damaged)
    try:
        assert read_table(path).names
    except DataError as error:
        assert "loans.csv" in str(error)  # noqa: PT017


@settings(seeded, max_examples=30)
@given(
    days=st.lists(st.dates(date(1990, 1, 1), date(2040, 1, 1)), min_size=1, max_size=3),
    form=st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%m-%d-%Y", "%y-%m-%d"]),
)
def test_dates_come_back_as_they_were_or_the_order_is_asked_for(days, form):
    table = from_frame(pl.DataFrame({"x": [day.strftime(form) for day in days]}))
    try:
        assert table.dates("x").values.to_list() == days
    except DataError as error:
        assert "--date-order" in str(error)  # noqa: PT017


@settings(seeded, max_examples=40)
@given(
    name=st.sampled_from(["x", "id", "zip", "date", "amount", "_"]),
    cells=st.lists(st.sampled_from([*PIECES, "007", "1e300", "202401", "NA", "5%"]), min_size=2),
)
def test_any_column_gets_a_role_or_a_clear_error(name, cells):
    row = pl.int_range(pl.len())
    frame = pl.DataFrame({name: cells}).with_columns(age=row // 2, bad=row % 2)
    try:
        recipe, loans, _ = recipe_and_loans(from_frame(frame), None, {}, target="bad", bad=None)
    except ObligorError as error:
        assert f'"{name}"' in str(error)  # noqa: PT017
    else:
        assert name in (*recipe.columns, *recipe.ignore, recipe.id)
        assert len(loans) == len(cells)


@seeded
@given(st.lists(st.text("a1=+-@;'\" \t\n", max_size=6), min_size=20))
def test_no_text_starts_a_formula_in_any_locale_and_all_is_restored(texts):
    safe = pl.DataFrame({"x": texts}).select(defused(pl.col("x")))
    assert safe.select(restored(pl.col("x")))["x"].to_list() == texts
    for text in safe["x"]:
        assert re.fullmatch("[+-]1+", text) or not re.search(r"(^|[;\t\n]) *[=+@-]", text)
