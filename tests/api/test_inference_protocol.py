import json
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tests.installation import APPLICANT, KEY, LOANS, Client, Installation

INFER = "/v2/models/default/infer"
CLIENTS = Path(sys.prefix) / "clients"
RECIPE = """
target = "bad"
protected = ["sex"]
columns.utilisation = { bins = [0.3, 0.7], keep = true }
columns.arrears = { special = ["No record"], keep = true }
columns.income = { special = [99999999], keep = true }
"""
APPLICANTS = [
    *LOANS.select(*APPLICANT).head(20).with_columns(pl.selectors.float().round(2)).to_dicts(),
    {**APPLICANT, "utilisation": 0.7},
    {**APPLICANT, "income": 99999999},
    {**APPLICANT, "arrears": "No record", "housing": "château"},
    dict.fromkeys(APPLICANT),
]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, row = tmp_path_factory.mktemp("protocol"), pl.int_range(pl.len())
    loans = LOANS.with_columns(
        arrears=pl.when(row % 9 > 0)
        .then(pl.col("arrears").cast(str))
        .otherwise(pl.lit("No record")),
        income=pl.when(row % 11 > 0).then("income").otherwise(99999999),
    )
    with Installation(f"sqlite:///{folder / 'obligor.db'}", folder) as site:
        files = f"{site.write('loans.csv', loans)} --recipe {site.write('recipe.toml', RECIPE)}"
        site.train(f"{files} --family scorecard --family logistic")
        yield site


@pytest.fixture(scope="module")
def api(site):
    return site.serve()


def tensor(name, values, datatype=None):
    datatype = datatype or ("BYTES" if str in map(type, values) else "FP64")
    return {"name": name, "shape": [len(values)], "datatype": datatype, "data": values}


def inputs(applicants=(APPLICANT,), **others):
    columns = {name: [each[name] for each in applicants] for name in applicants[0]} | others
    return [tensor(name, values) for name, values in columns.items()]


def asking(*names):
    return [{"name": name} for name in names]


def outputs(reply):
    return {each["name"]: each["data"] for each in reply["outputs"]}


def refused(api, status, body=None, path=INFER, method="POST", **others):
    response = api.request(method, path, json=body, **others)
    assert (response.status_code, response.headers["content-type"]) == (status, "application/json")
    assert list(response.json()) == ["error"]
    return response.json()["error"]


def assert_as_score_gives(api, got, applicants=APPLICANTS, **options):
    expected = [api.score(each, record=False, **options) for each in applicants]
    for name in ("pd", "score", "decision"):
        assert got[name] == [each[name] for each in expected]
    assert list(map(json.loads, got["reasons"])) == [each["reasons"] for each in expected]
    for decision_id, each in zip(got["decision_id"], expected, strict=True):
        assert api.ok("GET", f"/decisions/{decision_id}")["pd"] == each["pd"]


def recorded(site):
    return len(site.contents()["decisions"])


@pytest.mark.slow
@pytest.mark.skipif(not CLIENTS.exists(), reason="`make test` installs the clients")
def test_unmodified_tritonclient_and_kserve_get_the_answers_of_score(api):
    columns = {name: [each[name] for each in APPLICANTS] for name in APPLICANT}
    ended = subprocess.run(
        [sys.executable, "-S", Path(__file__).parent / "clients" / "call.py"],
        input=json.dumps([str(api.base_url).rstrip("/"), KEY, columns]),
        env={"PYTHONPATH": str(CLIENTS), "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 0, ended.stderr
    triton, kserve = json.loads(ended.stdout)
    assert triton["server"]["extensions"] == ["binary_tensor_data"]
    assert (len(triton["results"]), len(kserve["results"])) == (3, 2)
    for client in (triton, kserve):
        assert client["ready"] == [True, True, True, False]
        assert "is absent" in client["refusal"]
        for got in client["results"]:
            assert_as_score_gives(api, got)


def test_metadata_names_the_columns_that_models_use(api):
    found = api.ok("GET", "/v2/models/default")
    assert found["versions"] == ["scorecard:1", "logistic:1"]
    texts = {"arrears": "BYTES", "housing": "BYTES"}
    datatypes = {each["name"]: each["datatype"] for each in found["inputs"]}
    assert datatypes == dict.fromkeys(APPLICANT, "FP64") | texts


def test_a_version_answers_only_a_key_that_may_ask_it(site, api):
    path = "/v2/models/default/versions/logistic/infer"
    reply = api.ok("POST", path, {"id": "call-7", "inputs": inputs(APPLICANTS)})
    assert (reply["id"], reply["model_version"]) == ("call-7", "logistic:1")
    assert_as_score_gives(api, outputs(reply), model="logistic")
    with Client(api.base_url, site.run("keys create --scope score").out.strip()) as narrow:
        assert "score-any" in refused(narrow, 403, {"inputs": inputs()}, path)
        assert narrow.ok("GET", "/v2/models/default")["versions"] == ["scorecard:1"]


def test_decisions_are_recorded_counted_and_replayed_as_any_other(api):
    sent = inputs(reference=["app-9"], date=["2026-05-01"], sex=["f"])
    got = outputs(api.ok("POST", INFER, {"inputs": sent, "outputs": asking("answer")}))
    (stored,) = api.ok("GET", "/decisions?reference=app-9")["decisions"]
    stored = api.ok("GET", f"/decisions/{stored['decision_id']}")
    assert (stored["applicant"], stored["date"]) == ({**APPLICANT, "sex": "f"}, "2026-05-01")
    assert api.replay(stored) == json.loads(got["answer"][0])
    assert 'route="/v2/models/{name}/infer",status="200"' in api.get("/metrics").text


def test_a_quote_records_nothing(site, api):
    before = recorded(site)
    got = outputs(api.ok("POST", INFER, {"inputs": inputs(), "parameters": {"record": False}}))
    assert (got["decision_id"], recorded(site)) == ([""], before)


def test_a_retry_gets_the_first_decisions_whatever_its_id(api):
    body, headers = {"inputs": inputs(APPLICANTS)}, {"Idempotency-Key": "once"}
    first, second = (api.post(INFER, json={**body, "id": id_}, headers=headers) for id_ in "ab")
    assert second.json() == {**first.json(), "id": "b"}
    assert second.headers["Idempotent-Replayed"] == "true"
    assert "another request" in refused(api, 422, {"inputs": inputs()}, headers=headers)


def test_a_key_does_not_replay_for_other_binary_data_or_another_version(api):
    def post(age, version="scorecard:1"):
        return api.post(
            f"/v2/models/default/versions/{version}/infer",
            **with_binary("age", "FP64", struct.pack("<d", age), {"Idempotency-Key": "binary"}),
        ).status_code

    assert [post(30), post(30), post(31), post(30, "logistic:1")] == [200, 200, 422, 422]


def test_a_faulty_applicant_fails_all_unless_the_caller_reads_errors(site, api):
    body, before = {"inputs": inputs([APPLICANT, {**APPLICANT, "age": "old"}])}, recorded(site)
    assert 'index 1: "age" is not a number' in refused(api, 422, body)
    assert recorded(site) == before
    got = outputs(api.ok("POST", INFER, {**body, "outputs": asking("pd", "decision", "error")}))
    assert recorded(site) == before + 1
    assert got["pd"] == [api.score()["pd"], None]
    assert (got["decision"][1], got["error"][0], got["error"][1][:5]) == ("", "", '"age"')


def test_null_nan_and_empty_text_are_missing_values(api):
    sent = inputs([APPLICANT] * 4, income=[None, float("nan"), "", "nan"])
    reply = api.post(INFER, content=json.dumps({"inputs": sent})).json()
    assert_as_score_gives(api, outputs(reply), [{**APPLICANT, "income": None}] * 4)


def test_fp32_is_stored_as_the_caller_wrote_it(api):
    meant = [0.7, 1234.56, 99999999, 1234567.89, 1e300]
    sent = [*np.array(meant[:3], np.float32).tolist(), *meant[3:]]
    income = {**tensor("income", [[each] for each in sent], "FP32"), "shape": [5, 1]}
    others = [each for each in inputs([APPLICANT] * 5) if each["name"] != "income"]
    ids = outputs(api.ok("POST", INFER, {"inputs": [income, *others]}))["decision_id"]
    assert [api.ok("GET", f"/decisions/{each}")["applicant"]["income"] for each in ids] == meant


def with_binary(name, datatype, data, headers=None, size=None):
    parameters = {"binary_data_size": size or len(data)}
    binary = {"name": name, "shape": [1], "datatype": datatype, "parameters": parameters}
    text = json.dumps({"inputs": [binary, *(t for t in inputs() if t["name"] != name)]}).encode()
    length = {"Inference-Header-Content-Length": str(len(text))}
    return {"content": text + data, "headers": length | (headers or {})}


@pytest.mark.parametrize(
    ("status", "words", "request_"),
    [
        (422, "does not fit its shape", with_binary("age", "FP64", bytes(4))),
        (422, "past the body's end", with_binary("age", "FP64", bytes(4), size=8)),
        (422, "no input's", with_binary("age", "INT8", bytes(2), size=1)),
        (422, "after its length", with_binary("housing", "BYTES", b"\x09\0\0\0own")),
        (422, "after its length", with_binary("housing", "BYTES", b"\x03")),
        (422, "not UTF-8", with_binary("housing", "BYTES", b"\x01\0\0\0\xff")),
        (422, "FP32", with_binary("age", "FP16", bytes(2))),
        (422, "must be a number", with_binary("age", "BOOL", b"\x01")),
        (400, "length of the JSON", {"headers": {"Inference-Header-Content-Length": "9"}}),
        (400, "compressed", {"headers": {"Content-Encoding": "gzip"}}),
        (400, "not JSON", {"content": b"{"}),
        (401, "API key", {"headers": {"Authorization": "Bearer wrong"}}),
        (404, "no portfolio", {"path": "/v2/models/other", "method": "GET"}),
        (404, "no such route", {"path": "/v2/repository/index"}),
        (422, "twice", {"body": {"inputs": inputs() * 2}}),
        (422, "as long as", {"body": {"inputs": inputs(noise=[1, 2])}}),
        (422, "[N, 1]", {"body": {"inputs": [{**tensor("x", [1, 2]), "shape": [1, 2]}]}}),
        (422, "3 values", {"body": {"inputs": [{**tensor("x", [1, 2]), "shape": [3]}]}}),
        (422, "10,000", {"body": {"inputs": [{**tensor("x", []), "shape": [10_001]}]}}),
        (422, "no output", {"body": {"inputs": inputs(), "outputs": asking("risk")}}),
        (422, "recrod", {"body": {"inputs": inputs(), "parameters": {"recrod": False}}}),
    ],
)
def test_an_error_has_the_protocols_shape_and_names_its_cause(api, status, words, request_):
    assert words in refused(api, status, **request_)
