"""German Credit and HMEQ, saved in each way that lenders save files, give the same model."""

import csv
import gzip
import io
import json
import re
import zipfile
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

import obligor
from benchmarks.datasets import DATA_DIR
from obligor.files.names import loose_key
from obligor.files.read import from_frame, read_table, stream_table
from obligor.files.write import open_writer
from obligor.model.frames import score_table
from obligor.recipe.inference.complete import complete_recipe
from obligor.recipe.loan_table import read_loans
from obligor.training.recipe_settings import draft_recipe

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::obligor.DataWarning")]

GERMAN = Path(obligor.__file__).parent / "demo" / "german-credit.csv"
SETS = {"german": (GERMAN, "creditability"), "hmeq": (DATA_DIR / "hmeq.csv", "BAD")}
NUMBER = re.compile(r"[0-9.]+")
SCORED_ROWS = 150


@dataclass
class Sheet:
    """Rows of text, with the header first, and the position of the outcome."""

    rows: list[list[str]]
    target: int

    def cells(self, change, wanted):
        def cell(position, text):
            return change(text) if position != self.target and wanted(text) else text

        changed = [[cell(*each) for each in enumerate(row)] for row in self.rows[1:]]
        return Sheet([self.rows[0], *changed], self.target)

    def numbers(self, change):
        return self.cells(lambda text: change(Decimal(text)), NUMBER.fullmatch)

    def categories(self, change):
        return self.cells(change, lambda text: text and not NUMBER.fullmatch(text))

    def missing(self, *spellings):
        turns = iter(spellings * 10**4)
        return self.cells(lambda _: next(turns), lambda text: not text)

    def headers(self, change):
        return Sheet([list(map(change, self.rows[0])), *self.rows[1:]], self.target)

    def outcomes(self, good, bad):
        at, words = self.target, {"0": good, "1": bad, "good": good, "bad": bad}
        changed = [[*row[:at], words[row[at]], *row[at + 1 :]] for row in self.rows[1:]]
        return Sheet([self.rows[0], *changed], at)

    def laid_out(self, change):
        return Sheet(change(self.rows), self.target)

    def undecided(self):
        waiting = [["" if i == self.target else c for i, c in enumerate(r)] for r in self.rows[1:9]]
        return Sheet(self.rows + waiting, self.target)

    def total(self, label, rows):
        """As a spreadsheet sums the numbers, with the label in the first column of text."""
        sums = [
            str(sum(Decimal(cell or 0) for cell in column)) if NUMBER.fullmatch(max(column)) else ""
            for column in zip(*rows, strict=True)
        ]
        sums[sums.index("")] = label
        return sums

    def totalled(self):
        return Sheet([*self.rows, self.total("Total", self.rows[1:])], self.target)

    def subtotalled(self):
        groups = [self.rows[start : start + 300] for start in range(1, len(self.rows), 300)]
        body = [row for group in groups for row in (*group, self.total("North Total", group))]
        return Sheet([self.rows[0], *body, self.total("Grand Total", self.rows[1:])], self.target)

    def text(self, separator=",", end="\n", **others):
        saved = io.StringIO()
        csv.writer(saved, delimiter=separator, lineterminator=end, **others).writerows(self.rows)
        return saved.getvalue()

    def frame(self):
        return pl.read_csv(self.text().encode(), infer_schema_length=None)


def european(number):
    return f"{number:,f}".translate(str.maketrans(",.", ".,"))


def titled(rows):
    return [["Crédit report"], ["Exported", "by the risk team"], [], *rows]


def zipped(text):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/loans.csv", text)
    return saved.getvalue()


def full_width(text):
    return "".join(chr(ord(c) + 0xFEE0) if c.isalpha() else c for c in text)


def as_excel_in_germany(sheet):
    sheet = sheet.outcomes("No", "Yes").subtotalled().missing("#N/A")
    sheet = sheet.numbers(lambda number: f"{european(number)} €").laid_out(titled)
    return sheet.text(";", "\r\n").encode("utf-8-sig")


def as_sas(sheet):
    sheet = sheet.missing(".").categories(lambda text: text.upper().ljust(50)).headers(str.upper)
    return gzip.compress(sheet.outcomes("GOOD", "BAD").text("|").encode("utf-16"))


# A form gives the file's text or bytes, a frame, or an extension and a frame to write.
FORMS = {
    "semicolons": lambda s: s.text(";"),
    "tabs": lambda s: s.text("\t"),
    "pipes": lambda s: s.text("|"),
    "sep line": lambda s: "sep=;\n" + s.text(";"),
    "all quoted": lambda s: s.text(quoting=csv.QUOTE_ALL),
    "utf-8 with a mark": lambda s: s.text().encode("utf-8-sig"),
    "utf-16": lambda s: s.text("\t").encode("utf-16"),
    "titles": lambda s: s.laid_out(titled).text(),
    "crlf": lambda s: s.text(end="\r\n"),
    "cr": lambda s: s.text(end="\r"),
    "empty rows": lambda s: s.laid_out(lambda r: [*r[:9], [], [""] * len(r[0]), *r[9:], []]).text(),
    "empty columns": lambda s: s.laid_out(lambda rows: [["", *r, "", ""] for r in rows]).text(),
    "totals": lambda s: s.totalled().text(),
    "subtotals": lambda s: s.subtotalled().text(),
    "a repeated column": lambda s: s.laid_out(lambda rows: [[*r, r[1]] for r in rows]).text(),
    "spaces": lambda s: s.headers(" {} ".format).cells("  {} ".format, bool).text(),
    "headers in other case": lambda s: s.headers(str.swapcase).text(),
    "headers with spaces": lambda s: s.headers(lambda name: name.replace("_", " ").title()).text(),
    "categories in other case": lambda s: s.categories(str.swapcase).text(),
    "full-width categories": lambda s: s.categories(full_width).text(),
    "decimal commas": lambda s: s.numbers(lambda n: european(n * Decimal("1.0"))).text(";"),
    "thousands": lambda s: s.numbers("{:,f}".format).text(),
    "currency": lambda s: s.numbers("${:,f}".format).text(),
    "accounting": lambda s: s.numbers(lambda n: f" ${n:,f} " if n else " $-   ").text(),
    "percentages": lambda s: s.numbers(lambda number: f"{100 * number:f}%").text(),
    "missing": lambda s: s.missing("NA", "N/A", "null", ".", "?", "#N/A", "").text(),
    "yes and no": lambda s: s.outcomes("No", "YES").text(),
    "true and false": lambda s: s.outcomes("FALSE", "True").text(),
    "good and bad": lambda s: s.outcomes("Good", "bad").text(),
    "outcomes as decimals": lambda s: s.outcomes("0.0", "1.0").text(),
    "outcomes with decimal commas": lambda s: s.outcomes("0,00", "1,00").text(";"),
    "rows without an outcome": lambda s: s.undecided().text(),
    "gzip": lambda s: gzip.compress(s.text().encode()),
    "zip": lambda s: zipped(s.text()),
    "json lines": lambda s: "".join(json.dumps(row) + "\n" for row in s.frame().to_dicts()),
    "xlsx": lambda s: ("xlsx", s.frame()),
    "parquet": lambda s: ("parquet", s.frame()),
    "polars": lambda s: s.frame(),
    "pandas": lambda s: pd.read_csv(io.StringIO(s.text())),
    "excel in germany": as_excel_in_germany,
    "sas": as_sas,
}


def saved(content, folder):
    """A path, or the frame itself."""
    if isinstance(content, tuple):
        with open_writer(path := folder / f"loans.{content[0]}") as writer:
            writer.write(content[1])
        return path
    if isinstance(content, str | bytes):
        path = folder / "loans.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path
    return content


def learnt_from(table, target):
    """All that training is given, but for the spelling of names."""
    recipe = complete_recipe(table, draft_recipe(None, target, None)).recipe
    loans = read_loans(table, recipe)[0]
    inputs = loans.inputs.rename(loose_key).with_columns(pl.col(pl.String).str.to_lowercase())
    return inputs.with_columns(pl.Series("outcome", loans.bad))


class Clean:
    def __init__(self, path, target):
        rows = list(csv.reader(io.StringIO(path.read_text(encoding="utf-8"))))
        self.sheet, self.target = Sheet(rows, rows[0].index(target)), target
        self.model = obligor.train(path, target=target, holdout=0)
        self.learnt = learnt_from(read_table(path), target)
        self.scored = self.model.score_frame(self.sheet.frame())


@pytest.fixture(
    scope="module", params=[pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in SETS]
)
def clean(request, tmp_path_factory):
    path, target = SETS[request.param]
    if not path.exists():
        pytest.skip(f"OBLIGOR_DATA_DIR has no {path.name}")
    header, *lines = path.read_text(encoding="utf-8").splitlines()
    sample = tmp_path_factory.mktemp("clean") / path.name
    sample.write_text("\n".join([header, *lines[:: len(lines) // 500]]), encoding="utf-8")
    return Clean(sample, target)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "ndjson"])
def test_score_frame_keeps_the_line_of_an_applicant_with_no_values(clean, suffix, tmp_path):
    one = clean.learnt.clear(1)
    frame = pl.concat([one, clean.learnt.head(1), one])
    getattr(frame, f"write_{suffix}")(tmp_path / "new")
    scored = clean.model.score_frame(obligor.read(tmp_path / "new"))
    assert scored["pd"].count() == 3
    assert scored.equals(clean.model.score_frame(frame))


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_training_the_same_loans_and_scores_the_same(clean, form, tmp_path):
    data = saved(FORMS[form](clean.sheet), tmp_path)
    is_file = isinstance(data, Path)
    table = read_table(data) if is_file else from_frame(data)
    assert learnt_from(table, clean.target).equals(clean.learnt)
    chunk = (
        next(stream_table(data, rows=SCORED_ROWS)) if is_file else from_frame(data[:SCORED_ROWS])
    )
    assert score_table(clean.model, chunk).equals(clean.scored.head(SCORED_ROWS))


def test_a_form_trains_to_the_same_model_id(clean, tmp_path):
    sheet = (
        clean.sheet.subtotalled().missing("#N/A").numbers(lambda number: f"{european(number)} €")
    )
    data = saved(sheet.laid_out(titled).text(";", "\r\n").encode("utf-8-sig"), tmp_path)
    assert obligor.train(data, target=clean.target, holdout=0).model_id == clean.model.model_id


def test_a_form_that_respells_names_trains_to_the_same_pds(clean, tmp_path):
    """The model keeps the file's spelling of names, so its id is another."""
    model = obligor.train(saved(as_sas(clean.sheet), tmp_path), target=clean.target, holdout=0)
    assert model.score_frame(clean.sheet.frame())["pd"].equals(clean.scored["pd"])
