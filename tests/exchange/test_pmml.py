"""JPMML-Evaluator and pypmml's PMML4S, in one Java process, are the independent readers."""

import json
import math
import os
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import obligor
from tests.exchange.cards import NAMES, assert_agrees, model_and_rows, served

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("java"), reason="there is no java on the PATH"),
    pytest.mark.xdist_group("java"),
]


@pytest.fixture(scope="module")
def gateway():
    import pypmml
    from jpmml_evaluator import _classpath
    from py4j.java_gateway import JavaGateway

    jars = map(str, Path(pypmml.__file__).parent.glob("jars/*.jar"))
    gateway = JavaGateway.launch_gateway(
        classpath=os.pathsep.join([*_classpath([]), *jars]),
        javaopts=["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Xmn200m"],
        die_on_exit=True,
    )
    yield gateway
    gateway.shutdown()
    gateway.java_process.stdin.close()
    gateway.java_process.wait()


def by_jpmml(gateway, file, rows):
    from jpmml_evaluator import make_evaluator
    from jpmml_evaluator.py4j import Py4JBackend

    evaluator = make_evaluator(str(file), backend=Py4JBackend(gateway)).verify()
    scored = evaluator.evaluateAll(pd.DataFrame(rows, dtype=object), parallelism=1)
    return scored.astype(object).where(scored.notna(), None).to_dict("records")


def by_pypmml(gateway, file, rows):
    """JSON has no infinity, so that goes as text."""
    rows = [{k: str(v) if v in (math.inf, -math.inf) else v for k, v in r.items()} for r in rows]
    model = gateway.jvm.org.pmml4s.model.Model.fromFile(str(file))
    return json.loads(model.predict(json.dumps(rows)))


@pytest.fixture(params=[by_jpmml, by_pypmml])
def evaluate(request, gateway, tmp_path):
    def results(model, rows, **options):
        file = tmp_path / "card.pmml"
        file.write_bytes(obligor.export(model, "pmml", **options).text.encode())
        return [
            {k.removeprefix("obligor_"): None if v == "" else v for k, v in result.items()}
            for result in request.param(gateway, file, rows)
        ]

    return results


def assert_answers(results, answers, rows):
    for result, answer, row in zip(results, answers, rows, strict=True):
        if answer is None:
            error = result.pop("errors", "ValueCheckException")
            assert re.search("ValueCheckException|is not a number|out of range", error)
            assert set(result.values()) == {None}, row
        else:
            assert result.pop("points", answer.score) == answer.score
            assert_agrees(result, answer, row)


@pytest.mark.parametrize("name", NAMES)
def test_every_row_gets_the_services_answer(evaluate, name):
    model, rows = model_and_rows(name)
    assert_answers(evaluate(model, rows), served(name), rows)


def test_a_missing_number_may_be_spelt_out(evaluate):
    model, rows = model_and_rows("format 1")
    sent = [rows[0] | {"income": text} for text in ("n/a", "NA")]
    assert_answers(evaluate(model, sent), [model.score(rows[0] | {"income": None})] * 2, sent)


@pytest.mark.parametrize("evaluate", [by_jpmml], indirect=True)
def test_other_text_in_a_field_of_doubles_is_refused(evaluate):
    model, rows = model_and_rows("format 1")
    sent = [rows[0] | {"income": text} for text in ("12k", "Infinity")]
    assert_answers(evaluate(model, sent), [None, None], sent)


def test_with_inputs_required_an_absent_one_is_refused_and_text_is_a_missing_value(evaluate):
    model, rows = model_and_rows("format 1")
    sent, answers = [rows[1]], [model.score(rows[1])]
    for name in model.reader.required:
        sent += [{k: v for k, v in rows[1].items() if k != name}, rows[1] | {name: "NA"}]
        answers += [None, model.score(rows[1] | {name: None})]
    sent += [rows[1] | {"income": "12k"}, rows[1] | {"age": 17}]
    assert_answers(evaluate(model, sent, require_inputs=True), [*answers, None, None], sent)


def test_an_imported_scorecard_gives_jpmmls_points(gateway, lender):
    values = {
        "income": [None, -1.0, -5.0, 0.0, 2000.0, 2000.0001, 3999.9999, 4000.0],
        "use": [None, -0.1, 0.3, 0.30000002, 0.30000003, 0.7, 0.70000001, 0.70000003, 0.875, 0.9],
        "months": [None, -10, -9, 18, 19, 39, 40],
        "job": [None, "farmer", "self employed", 'say "hi"', "teacher", "pilot", "NA"],
    }
    usual = {"income": 5000, "use": 0.2, "months": 50, "job": "teacher"}
    rows = [usual | {name: value} for name, own in values.items() for value in own]
    file = Path(__file__).parent / "importing" / "whole-subset.pmml"
    model = lender.imports(file)
    ours = [model.score(row).explanation["total_points"] for row in rows]
    assert ours == [result["total"] for result in by_jpmml(gateway, file, rows)]
