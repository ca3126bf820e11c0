"""SAS, Stata and SPSS files. Stata's come from pandas too, which has a writer of its own."""

import struct
from datetime import date, datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from obligor.errors import DataError
from obligor.files.read import read_table, stream_table

LOANS = pd.DataFrame({"X": [1.5, None, -9.0] * 9, "JOB": ["cook", "", "007"] * 9})
WRITERS = {
    "sav": lambda path: pyreadstat.write_sav(LOANS, path, row_compress=True),
    "zsav": lambda path: pyreadstat.write_sav(LOANS, path, compress=True),
    "por": lambda path: pyreadstat.write_por(LOANS, path),
    "dta 114": lambda path: LOANS.to_stata(path, version=114, write_index=False),
    "dta 118": lambda path: LOANS.to_stata(path, version=118, write_index=False),
    "xpt 5": lambda path: pyreadstat.write_xport(LOANS, path, file_format_version=5),
    "xpt 8": lambda path: pyreadstat.write_xport(LOANS, path),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "loans.dat"


@pytest.mark.parametrize("form", WRITERS)
def test_a_data_set_is_told_by_its_content_and_is_refused_if_cut_short(path, texts, form):
    WRITERS[form](path)
    expected = {"X": ["1.5", None, "-9"] * 9, "JOB": ["cook", None, "007"] * 9}
    assert texts(read_table(path)) == texts(*stream_table(path, rows=1)) == expected
    path.write_bytes(path.read_bytes()[:-99])
    with pytest.raises(DataError, match=r"loans\.dat is damaged"):
        read_table(path)


def test_a_labelled_code_is_its_label_as_text_and_its_code_as_a_number(path):
    labels = {1: "own", 2: "over 1,000 $", 9: "N/A"}
    pyreadstat.write_sav(
        pd.DataFrame({"home": [1, 2, 3, 9], "x": [0, 1, 2, 3]}),
        path,
        column_labels={"home": "Housing"},
        variable_value_labels={"home": labels},
    )
    table = read_table(path)
    assert table.text("home").to_list() == ["own", "over 1,000 $", "3", "N/A"]
    assert table.numbers("home").values.to_list() == [1, 2, 3, None]
    assert not table.units("home")
    assert (table.value_labels("HOME"), table.variable_label("home")) == (labels, "Housing")
    assert (table.value_labels("x"), table.variable_label("x")) == ({}, "")


def test_spss_labels_texts_and_declares_them_missing_too(path):
    pyreadstat.write_sav(
        pd.DataFrame({"home": ["O", "R", "X"], "years": ["3", "99", "12"]}),
        path,
        variable_value_labels={"home": {"O": "Owner", "R": "Renter"}},
        missing_ranges={"home": ["X"], "years": ["99"]},
    )
    table = read_table(path)
    assert table.text("home").to_list() == ["Owner", "Renter", "X"]
    assert (table.missing_codes("home"), table.missing_codes("years")) == ((), (99,))


def test_declared_missing_codes_stay_numbers_and_every_chunk_knows_them(path):
    values = [5.0] * 30 + [-9, -7, 999]
    declared = {"x": [{"lo": -9, "hi": -1}, 999]}
    pyreadstat.write_sav(pd.DataFrame({"x": values}), path, missing_ranges=declared)
    assert next(stream_table(path, rows=1)).missing_codes("x") == (-9, -7, 999)
    assert read_table(path).numbers("x").values.to_list() == values


def test_statas_missing_letters_are_words_among_the_numbers(path, texts):
    frame = pd.DataFrame({"x": [1.5] * 25 + ["a", None, "z"]})
    pyreadstat.write_dta(frame, path, missing_user_values={"x": ["a", "z"]})
    table = read_table(path)
    assert texts(table) == texts(*stream_table(path, rows=1))
    assert table.text("x").to_list()[-4:] == ["1.5", ".a", None, ".z"]
    assert table.numbers("x").failed.to_list()[-4:] == [False, True, False, True]


def test_sas_missing_letters_are_words_among_the_numbers(path):
    pyreadstat.write_xport(pd.DataFrame({"X": [None, None, None, 1.0]}), path)
    stored = b".\0\0\0\0\0\0\0"  # The first byte is the letter.
    path.write_bytes(path.read_bytes().replace(stored * 2, b"A" + stored[1:] + b"_" + stored[1:]))
    assert read_table(path).text("X").to_list() == [".A", "._", None, "1"]


def test_stata_keeps_short_floats_and_labels_in_every_chunk(path):
    frame = pd.DataFrame({"x": np.float32([0.1] * 30), "home": pd.Categorical(["own"] * 30)})
    frame.to_stata(path, write_index=False)
    *_, last = stream_table(path, rows=1)
    assert (last.numbers("x").values[0], last.text("home")[0]) == (0.1, "own")


def test_statas_units_of_time_become_dates(path):
    units = {unit: unit for unit in ("tc", "td", "tw", "tm", "tq")}
    frame = pd.DataFrame({unit: [datetime(2024, 5, 6, 9, 30), None] for unit in units})
    frame.to_stata(path, convert_dates=units, write_index=False)
    table = read_table(path)
    days = [date(2024, 5, 6)] * 3 + [date(2024, 5, 1), date(2024, 4, 1)]
    assert [table.dates(unit).values.to_list() for unit in units] == [[day, None] for day in days]
    assert table.text("tc")[0] == "2024-05-06T09:30:00"


@pytest.mark.parametrize(
    ("write", "display", "stored", "text"),
    [
        (pyreadstat.write_xport, "MONYY7.", 23_376, "2024-01-01"),
        (pyreadstat.write_xport, "DATETIME20.", 23_376 * 86_400, "2024-01-01"),
        (pyreadstat.write_xport, "DOLLAR12.2", 23_376, "23376"),
        (pyreadstat.write_sav, "EDATE10", 13_923_446_400, "2024-01-01"),
        (pyreadstat.write_dta, "%tdDD/NN/CCYY", 23_376, "2024-01-01"),
    ],
)
def test_the_display_format_says_what_is_a_date(path, write, display, stored, text):
    write(pd.DataFrame({"X": [float(stored)]}), path, variable_format={"X": display})
    assert read_table(path).text("X").to_list() == [text]


def test_an_encoding_that_the_file_does_not_name_is_asked_for(path, read):
    pd.DataFrame({"town": ["Lodz"]}).to_stata(path, version=114, write_index=False)
    content = path.read_bytes().replace(b"Lodz", "Łódź".encode("cp1250"))
    with pytest.raises(DataError, match="--encoding"):
        read(content)
    assert read(content, encoding="cp1250").text("town")[0] == "Łódź"


def test_labels_for_a_variable_that_does_not_exist_are_refused_without_a_crash(path, read):
    pyreadstat.write_sav(LOANS, path, variable_value_labels={"X": {1: "one"}})
    record = struct.pack("<3i", 4, 1, 1)  # Its type, the number of variables, and the first.
    with pytest.raises(DataError, match="damaged"):
        read(path.read_bytes().replace(record, struct.pack("<3i", 4, 1, 91)))


def test_a_transport_file_of_two_data_sets_is_refused(path, read):
    WRITERS["xpt 5"](path)
    with pytest.raises(DataError, match="several data sets"):
        read(path.read_bytes() + path.read_bytes()[240:])
