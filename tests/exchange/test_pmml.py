"""JPMML-Evaluator, in a Java process of its own, is the independent reader."""

import os
import re
import shutil

import pandas as pd
import pytest

import obligor
from tests.exchange.cards import RESULTS, as_results, model_and_rows, served

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("java"), reason="there is no java on the PATH"),
    pytest.mark.xdist_group("java"),
]


@pytest.fixture(scope="module")
def evaluate():
    from jpmml_evaluator import _classpath, make_evaluator
    from jpmml_evaluator.py4j import Py4JBackend
    from py4j.java_gateway import JavaGateway

    gateway = JavaGateway.launch_gateway(
        classpath=os.pathsep.join(_classpath([])),
        javaopts=["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"],
        die_on_exit=True,
    )

    def results(model, rows):
        document = obligor.export(model, "pmml").text.encode()
        evaluator = make_evaluator(document, backend=Py4JBackend(gateway)).verify()
        scored = evaluator.evaluateAll(pd.DataFrame(rows, dtype=object), parallelism=1)
        scored.columns = [name.removeprefix("obligor_") for name in scored.columns]
        return scored.astype(object).where(scored.notna() & (scored != ""), None).to_dict("records")

    yield results
    gateway.shutdown()
    gateway.java_process.stdin.close()
    gateway.java_process.wait()


@pytest.mark.parametrize("name", ["awkward", "derived", "hmeq"])
def test_every_row_gets_the_services_answer(evaluate, name):
    model, rows = model_and_rows(name)
    for row, result, answer in zip(rows, evaluate(model, rows), served(name), strict=True):
        if answer is None:
            assert result["score"] is None, row
            assert re.search("ValueCheckException|is not a number|out of range", result["errors"])
            continue
        assert [result[key] for key in RESULTS] == as_results(answer), (row, result.get("errors"))
        assert result["pd"] == pytest.approx(answer.pd, rel=1e-12)


def test_listed_spellings_of_a_gap_in_a_number_are_gaps_and_other_text_is_refused(evaluate):
    model, rows = model_and_rows("awkward")
    texts = ["not given", "NA", "12k", "Infinity"]
    results = evaluate(model, [rows[0] | {"income": text} for text in texts])
    gap = model.score(rows[0] | {"income": None}).score
    assert [each["score"] for each in results] == [gap, gap, None, None]
