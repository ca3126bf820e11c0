import csv
import io
import math
import re
import sqlite3
from contextlib import closing

import polars as pl
import pytest
from typer.testing import CliRunner

import obligor
from obligor.cli.main import app
from obligor.recipe.values import NUMBER, category_key, with_synonyms
from tests.exchange.cards import FORMULAS, RULES, model_and_rows, served
from tests.synthetic import make_loans, train

LOANS = make_loans(600)


@pytest.mark.slow
def test_the_cards_under_test_hold_what_they_are_meant_to():
    plain, derived = (model_and_rows(name)[0] for name in ("awkward", "derived"))
    assert {"street", "grade", "phone", "months", "searches", "tiny", "score"} <= set(
        plain.encoder.names
    )
    assert {"tree", *FORMULAS} <= set(derived.encoder.names)
    answers = served("awkward") + served("derived")
    assert None in answers
    assert {each.decision for each in answers if each} == {"approve", "refer", "decline"}
    warned = {notice.code for each in answers if each for notice in each.warnings}
    assert warned == {
        *("unseen_category", "unseen_gap", "empty_bin", "far_outside_range", "outside_filter")
    }
    answers = list(filter(None, answers))
    assert {name for each in answers for name in each.rules} == {*RULES, "burdened", "odd"}
    reasons = [reason for each in answers for reason in each.reasons]
    assert {"K'1", "K0", "M1", "outside_filter"} <= {reason.code for reason in reasons}
    guarded = {reason.characteristic for reason in reasons if reason.source == "unknown_value"}
    assert {"job", "street", "tree", "public"} <= guarded
    assert guarded & {*FORMULAS}
    assert max(len(each.reasons) for each in answers) > 6
    assert any(r.source == "score" and r.points < 1 for a in served("faint") for r in a.reasons)
    stood = [each for each in served("hmeq") if each and each.decision == "approve"]
    assert any(each.warnings for each in stood)


def table_of(model):
    """The CSV's rows, without the apostrophe that keeps text from running as a formula."""
    rows = csv.DictReader(io.StringIO(obligor.export(model, "csv").text))
    return [{key: re.sub("(^|;)'", r"\1", cell) for key, cell in row.items()} for row in rows]


def matching(rows, value):
    """The row for a clean value, by the order that docs/export.md gives."""

    def holds(row):
        if value is None or row["kind"] in ("missing", "unseen"):
            return row["kind"] == ("missing" if value is None else "unseen")
        if isinstance(value, str):
            return row["kind"] != "interval" and row["value"] == category_key(value)
        if row["kind"] == "interval":
            return float(row["from"] or -math.inf) <= value < float(row["to"] or math.inf)
        return bool(NUMBER.fullmatch(row["value"])) and float(row["value"]) == value

    return min(filter(holds, rows), key=lambda row: row["kind"] in ("interval", "unseen"))


def test_the_csv_alone_gives_the_score_its_verdict_the_grade_and_reasons():
    model, rows = model_and_rows("awkward")
    table = table_of(model)
    by_name = {
        name: [r for r in table if r["characteristic"] == name] for name in model.encoder.names
    }
    words = {c: w for rule in model.recipe.columns.values() for c, w in rule.special_words.items()}
    base = next(int(row["points"]) for row in table if row["kind"] == "base")
    terms = {r["bin"]: r["value"] for r in table if (r["kind"], r["column"]) == ("term", "rate")}
    for row, answer in zip(rows, served("awkward"), strict=True):
        if answer is None:
            continue
        cells = {name: words.get(cell, cell) for name, cell in model.reader.read(row)[0].items()}
        lines = [matching(own, cells[name]) for name, own in by_name.items()]
        score = base + sum(int(line["points"]) for line in lines)
        bands = [
            each["value"]
            for each in table
            if each["kind"] in ("decision", "grade")
            and float(each["from"] or -math.inf) <= score < float(each["to"] or math.inf)
        ]
        assert [score, *bands] == [answer.score, answer.score_decision, answer.grade]
        assert not answer.terms or float(terms[answer.grade]) == answer.terms["rate"]
        for reason in (each for each in answer.reasons if each.source == "score"):
            own = [line for line in lines if line["reason_code"] == reason.code]
            cost = sum(float(line["baseline_points"]) - int(line["points"]) for line in own)
            assert cost == pytest.approx(reason.points, abs=0.0051)
            assert reason.text in [line["reason_text"] for line in own]


def test_the_csv_says_that_points_are_not_the_decision_and_holds_what_else_decides():
    model, _ = model_and_rows("awkward")
    table = table_of(model)
    assert table[1]["value"].startswith("The points are not the whole decision: the rules and the")
    assert [r["value"] for r in table if r["kind"] == "note"] == [
        *obligor.export(model, "csv").notes
    ]
    rules = {r["characteristic"]: (r["value"], r["action"]) for r in table if r["kind"] == "rule"}
    assert rules == {name: (when, action) for name, (when, action, _) in RULES.items()}
    listed = {
        (row["column"] or row["characteristic"], row["reason_code"], row["reason_text"])
        for row in table
        if row["kind"] in ("filter", "usual", "unknown")
    }
    reasons = (reason for each in served("awkward") if each for reason in each.reasons)
    given = {(r.characteristic, r.code, r.text) for r in reasons if r.source == "unknown_value"}
    assert given
    assert given <= listed
    assert not obligor.export(model_and_rows("format 1")[0], "csv").notes


def test_the_csv_holds_the_ratios_and_each_leafs_conditions_and_shares():
    model, _ = model_and_rows("derived")
    table = table_of(model)
    assert {r["column"]: r["value"] for r in table if r["kind"] == "ratio"} == FORMULAS | {
        "spare": "income - rent"
    }
    tree = next(each for each in model.encoder.characteristics if each.tree)
    for leaf, described in zip(tree.tree.leaves, tree.bins, strict=False):
        own = [
            row
            for row in table
            if (row["characteristic"], row["bin"]) == ("tree", described.label.removeprefix("'"))
        ]
        assert [row["kind"] for row in own].count("leaf") == 1
        assert {row["column"] for row in own if row["kind"] not in ("leaf", "share")} == set(
            leaf.bins
        )
        assert sum(float(row["value"]) for row in own if row["kind"] == "share") == pytest.approx(1)


def test_special_words_are_exported_as_words():
    model, _ = model_and_rows("derived")
    operands = {(r["column"], r["value"]) for r in table_of(model) if r["kind"] == "ratio_gap"}
    assert operands >= {("rent", "-1"), ("fees", ".a"), ("fees", "-inf")}
    for form in ("csv", "sql", "pmml"):
        assert not re.search(r"e\+27\d", obligor.export(model, form).text)


def test_no_cell_of_the_csv_can_run_as_a_formula():
    text = obligor.export(model_and_rows("awkward")[0], "csv").text
    cells = {cell for row in csv.reader(io.StringIO(text)) for cell in row}
    assert {"'=1+1", "'@R\"2"} <= cells
    for cell in cells:
        if cell.lstrip()[:1] in tuple("=+-@"):
            float(cell)


def test_another_family_is_refused():
    model = train(LOANS, "logistic")
    for form in ("pmml", "sql", "csv"):
        with pytest.raises(obligor.InputError, match="this is logistic"):
            obligor.export(model, form)


def test_a_card_that_could_refuse_with_no_reason_is_not_exported_to_run():
    model = train(
        LOANS, recipe={"reasons": {"baseline": "all"}, "cutoff": {"acceptance_rate": 0.1}}
    )
    for form in ("pmml", "sql"):
        with pytest.raises(obligor.InputError, match=r"reasons\.baseline=cutoff"):
            obligor.export(model, form)
    assert "other reasons" in obligor.export(model, "csv").notes[-1]


def test_what_an_export_does_not_check_is_said_in_it():
    model = train(LOANS, recipe={"columns": {"noise": {"max": 9, "scored": False}}})
    for form in ("pmml", "sql"):
        exported = obligor.export(model, form)
        assert '"noise"' in exported.notes[0]
        assert all(note in exported.text for note in exported.notes)


def test_a_rule_on_the_pd_is_refused_where_there_are_too_many_to_list():
    rules = {"risky": {"when": "pd > 0.2", "action": "refer"}}
    model = train(
        LOANS, recipe={"rules": rules, "scale": {"pdo": 1000}, "columns": {"noise": {"keep": True}}}
    )
    with pytest.raises(obligor.InputError, match="Write the rule with score"):
        obligor.export(model, "sql")


def test_text_that_xml_cannot_hold_is_refused():
    model = train(LOANS.with_columns(pl.col("housing").replace("rent", "re\x01nt")))
    with pytest.raises(obligor.InputError, match="control character"):
        obligor.export(model, "pmml")


def test_the_command_writes_sql_that_scores_a_named_table(tmp_path):
    model, file = train(LOANS), tmp_path / "card.obligor"
    model.save(file)
    command = [
        "models",
        "export",
        str(file),
        "--format",
        "sql",
        "--table",
        "main.new",
        "--keep",
        "bad",
    ]
    query = CliRunner().invoke(app, command, catch_exceptions=False).stdout_bytes.decode()
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"CREATE TABLE new ({', '.join(LOANS.columns)})")
        database.executemany("INSERT INTO new VALUES (?, ?, ?, ?, ?, ?, ?)", LOANS.rows())
        scored = [(row[0], row[2]) for row in database.execute(query)]
    assert scored == list(zip(LOANS["bad"], model.score_frame(LOANS)["score"], strict=True))


def test_the_command_says_that_pmml_scores_an_absent_input_unless_inputs_are_required(tmp_path):
    model_and_rows("format 1")[0].save(file := tmp_path / "card.obligor")
    command = ["models", "export", str(file), "--format", "pmml"]
    lenient, strict = (
        CliRunner().invoke(app, command + more) for more in ([], ["--require-inputs"])
    )
    assert ("absent" in lenient.stderr, "returnInvalid" in lenient.stdout) == (True, False)
    assert ("absent" in strict.stderr, "returnInvalid" in strict.stdout) == (False, True)


@pytest.mark.parametrize(
    ("levels", "spellings"),
    [
        ({"y": 0, "n": 1}, {"true yes y 1": 0, "false no n 0": 1}),
        ({"y": 0}, {"true yes y 1": 0}),
        ({"y": 0, "no": 1}, {"y": 0, "no": 1}),
        ({"0": 0, "1": 1, "2": 2}, {"0": 0, "1": 1, "2": 2}),
        ({}, {}),
    ],
)
def test_only_a_yes_or_no_column_takes_other_spellings(levels, spellings):
    expected = {word: level for words, level in spellings.items() for word in words.split()}
    assert with_synonyms(levels) == expected
