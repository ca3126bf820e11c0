import io
from datetime import date

import pytest
import xlsxwriter
import xlwt

from obligor.errors import DataError

LOANS = [["id", "x"], *([f"loan {n}", n] for n in range(20))]


def workbook(corner=(0, 0), **sheets) -> bytes:
    """A tuple is a formula and its stored result."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for row, cells in enumerate(rows, corner[0]):
                for column, cell in enumerate(cells, corner[1]):
                    if isinstance(cell, tuple):
                        sheet.write_formula(row, column, cell[0], None, cell[1])
                    else:
                        sheet.write(row, column, cell)
    return buffer.getvalue()


def with_column(*cells) -> bytes:
    return workbook(Loans=[["id", "x"], *(["a", cell] for cell in cells)])


def test_cells_keep_their_type_and_precision(read):
    table = read(with_column(1e-12, 1.0, "007", True, date(2024, 2, 1), "NA", None))
    assert table.text("x").to_list() == ["1e-12", "1", "007", "true", "2024-02-01", "NA", None]
    assert table.numbers("x").values.to_list() == [1e-12, 1, 7, None, None, None, None]
    assert table.dates("x").values[4] == date(2024, 2, 1)


def test_a_decimal_comma_in_text_leaves_stored_numbers_alone(read):
    assert read(with_column(1.234, "2,5")).numbers("x").values.to_list() == [1.234, 2.5]


def test_errors_and_uncalculated_formulas_do_not_pass_for_missing_values(read):
    table = read(with_column(("=1+1", 2), ("=1/0", "#DIV/0!"), ("=NA()", "#N/A"), ("=2+2", "")))
    assert table.text("x").to_list() == ["2", "#DIV/0!", "#N/A", "#UNCALCULATED!"]
    assert table.numbers("x").failed.to_list() == [False, True, False, True]


def test_a_value_after_a_long_empty_start_is_kept(read):
    assert read(with_column(*[None] * 1500, 2.5)).numbers("x").values[-1] == 2.5


def test_a_table_is_found_under_a_title_and_above_totals(read, texts):
    rows = [["Report"], [], ["id", "x", None], ["a", 1, "p"], ["b", 2], ["Total", ("=1+2", 3)]]
    table = read(workbook((1, 2), Loans=rows), "loans.xlsx")
    assert texts(table) == {"id": ["a", "b"], "x": ["1", "2"], "column_5": ["p", None]}
    assert table.place(0, "x") == 'loans.xlsx, row 5, column "x"'


def test_sheets_of_notes_are_passed_over(read):
    table = read(workbook(About=[["Read me"]], Loans=LOANS, Legend=LOANS[:3]))
    assert table.height == 20
    assert table.notes == ('Read sheet "Loans" and skipped "About", "Legend".',)


def test_two_tables_need_a_choice(read):
    content = workbook(Old=LOANS, New=LOANS[:11])
    with pytest.raises(DataError, match=r'"Old" \(21 rows: id, x\), "New" .* --sheet "Old"'):
        read(content)
    assert read(content, sheet="new").height == read(content, sheet="2").height == 10
    with pytest.raises(DataError, match='no sheet "Newer"'):
        read(content, sheet="Newer")


def test_the_data_is_found_behind_a_summary_but_not_behind_its_like(read):
    summary = [["Row Labels", "Count of id"], ["all", 20]]
    assert read(workbook(Pivot=summary, Loans=LOANS)).height == 20
    with pytest.raises(DataError, match="Pass --sheet"):
        read(workbook(New=LOANS[:2], History=LOANS))


def test_an_old_xls_workbook_keeps_its_types_and_errors(read, texts):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Loans")
    for row, cells in enumerate([["Report"], ["id", "x"], ["007", 0.1], ["b", 2], ["c"], ["d"]]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    sheet.write(4, 1, date(2024, 2, 1), xlwt.easyxf(num_format_str="DD/MM/YYYY"))
    sheet.row(5).set_cell_error(1, "#DIV/0!")
    book.save(buffer)
    expected = {"id": ["007", "b", "c", "d"], "x": ["0.1", "2", "2024-02-01", "#DIV/0!"]}
    assert texts(read(buffer.getvalue())) == expected


def test_an_empty_workbook_is_refused(read):
    with pytest.raises(DataError, match="is empty"):
        read(workbook(Loans=[]))


def test_a_far_stray_cell_is_refused_before_it_exhausts_memory(read):
    with pytest.raises(DataError, match="stray cells"):
        read(workbook((1_000_000, 16_000), Loans=LOANS))


def test_dates_that_a_spreadsheet_has_half_converted_are_refused(read):
    left_as_text = [f"{day}/03/2024" for day in range(13, 20)]
    swapped = [date(2024, month, day) for month in range(1, 8) for day in (3, month)]
    with pytest.raises(DataError, match="swapped day and month"):
        read(with_column(*left_as_text, *swapped)).dates("x")
    sound = read(with_column(*left_as_text, *swapped, date(2024, 3, 20))).dates("x")
    assert sound.values[0] == date(2024, 3, 13)
