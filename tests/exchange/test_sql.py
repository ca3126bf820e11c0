import itertools
import math
import sqlite3
from contextlib import closing, contextmanager

import numpy as np
import pytest
import sqlalchemy as sa

import obligor
from obligor.exchange.sql_text import is_not_number, number
from obligor.recipe.values import NUMBER
from tests.exchange.cards import NAMES, assert_agrees, model_and_rows, served


@contextmanager
def cursor_on(url):
    """The driver's own, as a warehouse's client would send the text: with no parameters."""
    engine = sa.create_engine(url, poolclass=sa.NullPool)
    with closing(engine.raw_connection()) as connection:
        yield connection.cursor()


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def run(url, model, rows, *, as_text=(), table="applicants"):
    columns = list(rows[0])
    kinds = []
    for name in columns:
        rule = model.recipe.columns[name]
        if rule.type == "category" or name in as_text:
            kinds.append("TEXT")
        else:  # SQLite holds words in a column of doubles too.
            has_words = any(isinstance(row[name], str) for row in rows)
            kinds.append(
                "TEXT" if has_words and not url.startswith("sqlite") else "DOUBLE PRECISION"
            )
    listing = ", ".join(f"{quoted(name)} {kind}" for name, kind in zip(columns, kinds, strict=True))
    marks = ", ".join(["?" if url.startswith("sqlite") else "%s"] * (len(columns) + 1))
    with cursor_on(url) as cursor:
        cursor.execute(f"CREATE TABLE {quoted(table)} (n INTEGER, {listing})")
        values = [(n, *(row[name] for name in columns)) for n, row in enumerate(rows)]
        cursor.executemany(f"INSERT INTO {quoted(table)} VALUES ({marks})", values)
        cursor.execute(obligor.export(model, "sql", table=table, keep=["n"]).text)
        names = [each[0] for each in cursor.description]
        return [dict(zip(names, row, strict=True)) for row in sorted(cursor.fetchall())]


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_every_row_gets_the_services_answer(database_url, name):
    model, rows = model_and_rows(name)
    results = run(database_url, model, rows, table='new "loans"\n; --')
    for row, result, answer in zip(rows, results, served(name), strict=True):
        if answer is None:
            assert [key for key, value in result.items() if value is not None] == ["n", "error"], (
                row
            )
            continue
        del result["n"]
        assert_agrees(result, answer, row)


def test_numbers_held_as_text_are_read_as_in_a_file(database_url):
    model, rows = model_and_rows("awkward")
    readable = {" 2500.5": 2500.5, "1E3": 1e3, "+.5": 0.5, "": None, "NA": None, "Not Given": None}
    texts = [*readable, "12k", "1,200", "2020-01-01", "Infinity", "-"]
    results = run(database_url, model, [rows[0] | {"income": t} for t in texts], as_text=["income"])
    expected = [model.score(rows[0] | {"income": value}).score for value in readable.values()]
    assert [each["score"] for each in results] == expected + [None] * 5
    assert {each["error"] for each in results[-5:]} == {'"income" is not a number.'}


def test_infinity_in_a_column_of_doubles_is_read_as_the_recipe_lists_it(database_url):
    model, rows = model_and_rows("awkward")
    rows = [rows[0] | {"searches": value} for value in (math.inf, -math.inf, 5.0)]
    scores = [each["score"] for each in run(database_url, model, rows)]
    assert scores == [model.score(row).score for row in rows]


def test_an_absent_column_is_an_error_and_not_a_category(database_url):
    model, rows = model_and_rows("awkward")
    listing = ", ".join(f"{quoted(name)} TEXT" for name in rows[0] if name != "street")
    with cursor_on(database_url) as cursor:
        cursor.execute(f"CREATE TABLE applicants ({listing})")
        with pytest.raises(Exception, match=r"a\.street"):
            cursor.execute(obligor.export(model, "sql", keep=["age"]).text)


def test_without_an_id_the_inputs_are_passed_on_under_names_that_no_result_has():
    model, rows = model_and_rows("awkward")
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"CREATE TABLE applicants ({', '.join(map(quoted, rows[0]))})")
        names = [
            each[0] for each in database.execute(obligor.export(model, "sql").text).description
        ]
    assert len(set(names)) == len(names)
    assert {"age", "input_score", "input_grade", "score", "grade"} <= set(names)


def test_every_literal_is_read_as_the_same_double(database_url):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=6000) * 10.0 ** rng.integers(-40, 40, 6000)).tolist()
    values += [float(f"{value:.{i % 12}e}") for i, value in enumerate(values)] + [
        0.0,
        1e308,
        1e-300,
    ]
    with cursor_on(database_url) as cursor:
        for start in range(0, len(values), 1000):
            part = values[start : start + 1000]
            cursor.execute(
                "SELECT " + ", ".join(f"CAST({number(v)} AS DOUBLE PRECISION)" for v in part)
            )
            assert list(cursor.fetchone()) == part


def test_the_test_for_a_number_agrees_with_the_readers():
    texts = [
        "".join(each) for size in range(1, 7) for each in itertools.product("1.+-ex", repeat=size)
    ]
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("CREATE TABLE cells (t TEXT)")
        database.executemany("INSERT INTO cells VALUES (?)", [(text,) for text in texts])
        passed = database.execute(f"SELECT t FROM cells WHERE NOT {is_not_number('t')}").fetchall()
    assert {text for (text,) in passed} == set(filter(NUMBER.fullmatch, texts))
