import polars as pl
import pytest

from obligor.files.read import read_table
from tests.installation import LOANS, lookalikes

COLUMNS = [
    "pd",
    "score",
    "grade",
    "decision",
    *(f"reason_{n}" for n in "1234"),
    "warnings",
    "error",
    *("score_decision", "rules", "more_reasons"),
]


def test_a_file_scores_as_http_does_and_records_nothing(site, api):
    api.append(lookalikes(20))
    items = [{"applicant": each} for each in LOANS.to_dicts()]
    for model in ("scorecard", "knn"):
        lines = site.run(f"score loans.csv --model {model} --out -").table()
        batch = api.ok("POST", "/score/batch", {"items": items, "model": model, "record": False})
        assert lines.columns == COLUMNS
        assert lines["pd"].to_list() == [each["pd"] for each in batch["results"]]
    assert site.contents()["decisions"] == []


def test_a_bad_row_fails_alone_and_keeps_its_place_and_id(empty):
    loans = LOANS.with_row_index("loan_id")
    empty.train(f"{empty.write('ids.csv', loans)} --target bad")
    sound = empty.run("score ids.csv").table()
    empty.write("typo.csv", loans.with_columns(loans["age"].cast(str).scatter(1, "4O")))
    ended = empty.run("score typo.csv", status=1)
    lines = ended.table()
    assert lines.columns == ["loan_id", *COLUMNS]
    assert lines["pd"].to_list() == sound["pd"].scatter(1, None).to_list()
    assert lines["loan_id"].to_list() == list(range(600))
    assert 'row 3, column "age"' in lines["error"][1]
    assert "1 of 600 rows were not scored" in ended.err


def test_an_applicant_with_no_values_keeps_its_line(site):
    blank = pl.concat([LOANS.head(1), LOANS.clear(1), LOANS.slice(1, 1), LOANS.clear(1)])
    lines = site.run(f"score {site.write('blank.csv', blank)}").table()
    sound = site.run("score loans.csv").table()
    assert lines.height == 4
    assert lines["pd"].gather([0, 2]).to_list() == sound["pd"].head(2).to_list()


def test_rows_with_warnings_are_scored_and_counted(site):
    site.write("boat.csv", LOANS.with_columns(LOANS["housing"].clone().scatter(0, "boat")))
    ended = site.run("score boat.csv")
    assert ended.table()["warnings"][0] == "unseen_category: housing"
    assert "1 of 600 rows have warnings" in ended.err


@pytest.mark.slow
@pytest.mark.parametrize("extension", ["csv", "csv.gz", "parquet", "xlsx"])
def test_the_extension_chooses_the_format(site, extension):
    assert site.run(f"score loans.csv --out scores.{extension}").out == ""
    written = read_table(site.folder / f"scores.{extension}").numbers("score").values
    assert written.to_list() == site.run("score loans.csv").table()["score"].to_list()
    start = {"csv": b"pd", "csv.gz": b"\x1f\x8b", "parquet": b"PA", "xlsx": b"PK"}[extension]
    assert (site.folder / f"scores.{extension}").read_bytes().startswith(start)


def test_a_file_of_many_chunks_gets_one_line_a_row_in_order(site):
    long = site.run(f"score {site.write('long.csv', pl.concat([LOANS] * 20))}").table()
    assert long["pd"].to_list() == site.run("score loans.csv").table()["pd"].to_list() * 20


def test_an_artifact_scores_without_a_database_and_is_frozen(site, api, monkeypatch):
    trained = site.run("score loans.csv --model knn").table()
    site.run("models export knn")
    api.append(lookalikes(20))
    monkeypatch.setenv("OBLIGOR_DATABASE_URL", "none")
    ended = site.run("score loans.csv --model knn-1.obligor")
    assert ended.table()["pd"].equals(trained["pd"])
    assert "frozen" in ended.err


def test_many_files_each_get_their_own_and_a_refused_one_loses_no_other(site):
    site.write("thin.csv", LOANS.drop("income"))
    LOANS.head(7).write_parquet(site.folder / "may.2026.parquet")
    line = "score thin.csv loans.csv absent.csv may.2026.parquet --out-dir out/new --format parquet"
    ended, expected = site.run(f"{line} --jobs 8", status=1), site.run("score loans.csv").table()
    written = {path.name: pl.read_parquet(path) for path in (site.folder / "out/new").iterdir()}
    assert {name: frame["pd"].to_list() for name, frame in written.items()} == {
        "loans.parquet": expected["pd"].to_list(),
        "may.2026.parquet": expected["pd"].head(7).to_list(),
    }
    assert 'thin.parquet was not written. thin.csv has no column "income"' in ended.err
    assert "2 of 4 files were not scored in full" in ended.err


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("loans.csv other.csv", "need --out-dir"),
        ("loans.csv --out a.csv --out-dir out", "not both"),
        ("loans.csv --format parquet", "goes with --out-dir"),
        ("loans.csv --out-dir out --format pdf", "one of: csv"),
        ("loans.csv --out-dir loans.csv", "is a file"),
        ("loans.csv --out-dir .", "would overwrite loans.csv"),
        ("loans.csv old/LOANS.csv.gz --out-dir out", "would both be written"),
    ],
)
def test_a_mistake_with_many_files_writes_nothing(empty, line, problem):
    empty.write("loans.csv", LOANS)
    assert problem in empty.run(f"score {line}", status=1).err
    assert [path.name for path in empty.folder.iterdir()] == ["loans.csv"]
