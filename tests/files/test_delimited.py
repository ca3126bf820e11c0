import csv
import io
from importlib.resources import files

import pytest

from obligor.errors import DataError
from obligor.files.read import stream_table

CLEAN = "id,job,amount\n007,café,1.5\n8,None,20\n9,clerk,3\n"
CELLS = {"id": ["007", "8", "9"], "job": ["café", "None", "clerk"], "amount": ["1.5", "20", "3"]}
FORMS = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "sep line": "sep=^\n" + CLEAN.replace(",", "^"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "padding": CLEAN.replace(",", " , "),
    "padded quotes": CLEAN.replace("clerk", ' "clerk" '),
    "title": "Loans, March\n\n" + CLEAN,
    "padded title": "Loans,,\nRows:,3,\n,,\n" + CLEAN,
    "comments": "# Exported by a, b, c\n# Source: bank\n" + CLEAN,
    "group names": "Who,,What\n" + CLEAN,
    "units": CLEAN.replace("007", ",,(EUR)\n007"),
    "underlined header": CLEAN.replace("007", "---,---,------\n007"),
    "empty rows": CLEAN.replace("8,", "\n  \n,,\n8,") + ",,\n\n",
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "separator after the header": CLEAN.replace("amount", "amount,"),
    "separator after the data": CLEAN.replace("\n", ",\n").replace("amount,", "amount"),
    "totals": CLEAN + "Total,,24.5\n",
    "row count": CLEAN + "(3 rows affected)\n",
    "totals and footnote": CLEAN + "TOTAL:,,24.5\n\nSource: the bank\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_respelled_file_reads_like_the_clean_one(read, texts, form):
    assert texts(read(FORMS[form])) == CELLS


@pytest.mark.parametrize("separator", ",;\t|")
def test_german_credit_reads_as_the_csv_module_reads_it(read, texts, separator):
    original = files("obligor").joinpath("demo/german-credit.csv").read_text()
    rows, saved = list(csv.reader(original.splitlines())), io.StringIO()
    csv.writer(saved, delimiter=separator).writerows(rows)
    columns = zip(*rows, strict=True)
    expected = {name: [cell.strip() for cell in cells] for name, *cells in columns}
    assert texts(read(saved.getvalue())) == expected


def test_notes_say_what_was_skipped_and_places_count_it(read):
    table = read("Loans\n\nid,x\na,1\n,\nb,2\nTotal,3\n")
    assert table.notes == (
        "Skipped rows 1 to 2, above the header in row 3.",
        "Skipped row 7, which holds totals.",
        "Skipped row 5, which is empty.",
    )
    assert table.place(1, "x") == 'loans.csv, row 6, column "x"'


@pytest.mark.parametrize("rows", ["Shell,5\nTotal,7\n", "Total,5\nTotal,5\n"])
def test_a_borrower_called_total_is_kept(read, rows):
    assert read("name,x\n" + rows).height == 2


def test_a_last_row_that_is_mostly_missing_is_kept(read):
    assert read(CLEAN + "loan 10,,\n").height == 4


def test_a_first_row_with_only_a_currency_as_its_category_is_kept(read):
    assert read("currency,x\nEUR,\nUSD,1\n").height == 2


def test_decimal_commas_are_not_taken_for_separators(read):
    assert read("Amount, EUR;rate\n1,5;2\n2,5;3\n").names == ("Amount, EUR", "rate")


def test_quoted_fields_keep_separators_quotes_and_line_breaks(read, texts):
    table = read('a,b\n"x,""y""\r\nz",5" disk\n"",2\n')
    assert texts(table) == {"a": ['x,"y"\r\nz', None], "b": ['5" disk', "2"]}


def test_headers_are_found_whatever_their_case_and_spaces(read):
    table = read(" Monthly  Income ,b\n1,2\n")
    assert table.find("monthly income") == "Monthly  Income"
    assert table.find("income") is None


def test_a_nameless_column_with_data_is_named_by_position(read):
    assert read(",a,,b\n1,2,,3\n").names == ("column_1", "a", "b")


def test_a_first_row_of_text_is_not_taken_for_the_header(read):
    assert read(",name,city\nx,Bob,Paris\ny,Al,Rome\n").height == 2


def test_a_file_may_have_one_column(read, texts):
    assert texts(read("x\n1\nNA\n")) == {"x": ["1", "NA"]}


def test_options_overrule_detection(read, texts):
    content = "a:b\n1:2\nгород:долг\nОмск:5\n".encode("cp1251")
    table = read(content, separator=":", encoding="cp1251", header_row=3)
    assert texts(table) == {"город": ["Омск"], "долг": ["5"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Age,x,age \n1,2,3\n", 'columns 1 and 3 are both named "age"'),
        (CLEAN + "10,clerk\n", "row 5: the row has 2 fields, but the table has 3"),
        (CLEAN + "10,1,234,\n", "row 5: the row has 4 fields"),
        (CLEAN + '10,"clerk,1\n11,"cook",2\n', "row 5: a quotation mark"),
        ("1,2,3\n4,5,6\n", "row 1: this looks like data.*--header-row"),
        ("name\nBob\nSmith, Jo\nAl\n", "row 3: the row has 2 fields"),
        ("город,долг\n".encode("cp1251"), "--encoding"),
        *((CLEAN.encode(each), "--encoding") for each in ("cp1252", "utf-16-be", "utf-16-le")),
        (CLEAN.encode("utf-32"), "--encoding"),
        ("a,b\né,é\n".encode() + b"\xe9,1\n", "--encoding"),
    ],
)
def test_a_malformed_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


GROUPS = "area,x,bad\nN,5,0\nN,7,1\n{},12,1\nS,1,0\nS,2,0\n{},3,0\n"


@pytest.mark.parametrize("foot", ["", "Grand Total,15,1\n", "Total,15,1\n\nSource: the bank\n"])
@pytest.mark.parametrize("labels", [("N Total", "S Total"), ("Subtotal",) * 2, ("Total:",) * 2])
def test_subtotals_are_skipped_with_a_note(read, save, texts, labels, foot):
    content = GROUPS.replace("\n", " " * 90 + "\n").format(*labels) + foot
    table = read(content)
    assert table.numbers("x").values.to_list() == [5, 7, 1, 2]
    assert texts(*stream_table(save(content), rows=1)) == texts(table)
    assert "subtotals, the first of them row 4." in table.notes[0]


@pytest.mark.parametrize(
    "rows",
    [
        GROUPS.format("Total loss", "Total loss").replace(",3,", ",4,"),
        "area,x\nN,0\nN,1\nTotal,1\nS,0\nS,0\nTotal,0\nS,1\n",
        "area,x\nN,8\nTotal,8\nS,9\nTotal,9\nS,1\n",
    ],
)
def test_a_category_called_total_is_kept_though_some_of_its_numbers_are_sums(read, rows):
    assert read(rows).height == rows.count("\n") - 1


def test_a_repeated_header_is_skipped_only_if_its_cells_are_repeated_too(read, save):
    table = read("id,x,ID\na,1,a\nb,2,b\n")
    assert (table.names, table.notes) == (("id", "x"), ('Skipped column 3, which repeats "id".',))
    with pytest.raises(DataError, match='both named "ID", and they differ'):
        next(stream_table(save("id,x,ID\na,1,a\nb,2,c\n"), rows=1))


@pytest.mark.parametrize(
    "foot",
    [
        "Portfolio Total,12\n",
        "Total général,12\n",
        "Gesamtergebnis,12\n",
        "Total,12\nAverage,6\n",
        "Total,12\nSource: the bank,\n",
    ],
)
def test_totals_are_skipped_under_a_longer_label_and_with_what_follows(read, foot):
    table = read(f"id,x\na,5\nb,7\n{foot}")
    assert table.text("id").to_list() == ["a", "b"]
    assert table.notes[0] == "Skipped row 4, which holds totals."
    assert len(table.notes) == foot.count("\n")


@pytest.mark.parametrize("last", ["Total loss,1", "Total Energies,", "Average,1", "Max,1"])
def test_a_last_row_that_only_sounds_like_a_summary_is_kept(read, last):
    assert read(f"id,x\na,0\nb,1\n{last}\n").height == 3
