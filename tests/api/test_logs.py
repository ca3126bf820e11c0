import json
import subprocess
import sys
from datetime import datetime, timedelta

import httpx
import pytest

from obligor.api.app import create_app
from obligor.service import logs
from obligor.service.decisions import export
from obligor.service.decisions.tables import decisions
from tests.installation import APPLICANT, eventually

PRIVATE = "private-4711"


class Log:
    def __init__(self, capsys):
        self._capsys, self.text = capsys, ""

    def of(self, response):
        """Its events. The last is written just after the answer."""

        def events():
            self.text += self._capsys.readouterr().err
            lines = map(json.loads, self.text.split("\n")[:-1])
            found = [e for e in lines if e.get("request_id") == response.headers["X-Request-Id"]]
            return found if found and found[-1]["event"] == "request" else None

        return eventually(events)


def test_a_requests_line_is_what_the_logger_would_write(capsys):
    fields = {"method": "GET", "route": '/a/"b"', "status": 404, "key": None}
    token = logs.REQUEST_ID.set("r-1")
    logs.log_request("debug", *fields.values(), 0.1)
    logs.log_request("info", *fields.values(), 0.01234)
    logs.log().info("request", **fields, ms=12.3)
    logs.REQUEST_ID.reset(token)
    direct, general = map(json.loads, capsys.readouterr().err.splitlines())
    moments = [datetime.fromisoformat(each.pop("timestamp")) for each in (direct, general)]
    assert direct == general
    assert timedelta(0) <= moments[1] - moments[0] < timedelta(minutes=10)


def test_each_request_has_an_id_and_a_line_without_its_data(api, capsys):
    log, body = Log(capsys), {"applicant": {**APPLICANT, "housing": PRIVATE}, "reference": PRIVATE}
    scored = api.post("/score", json=body, headers={"X-Request-Id": "from-proxy-1"})
    assert scored.headers["X-Request-Id"] == "from-proxy-1"
    for response, route, status in (
        (scored, "/score", 200),
        (api.get("/decisions", params={"reference": PRIVATE}), "/decisions", 200),
        (api.delete(f"/design-set/{PRIVATE}"), "/design-set/{id:path}", 404),
        (api.get(f"/{PRIVATE}", headers={"X-Request-Id": f'"{PRIVATE}"'}), "other", 404),
    ):
        (line,) = log.of(response)
        assert (line["route"], line["status"]) == (route, status)
    assert PRIVATE not in log.text
    assert 'obligor_requests_total{route="other",status="404"} 1.0' in api.get("/metrics").text


def test_a_crash_is_logged_with_its_place_and_without_its_message(site, capsys):
    app = create_app()

    @app.get("/crash")
    def crashing():
        raise ValueError(PRIVATE)

    log, response = Log(capsys), site.serve(app).get("/crash")
    crash, line = log.of(response)
    assert (crash["error"], crash["stack"][-1].split()[-1]) == ("ValueError", "crashing")
    assert line["status"] == response.status_code == 500
    assert PRIVATE not in log.text + response.text


def test_an_export_that_fails_midway_does_not_pass_for_a_whole_one(site, api):
    api.ok("POST", "/score/batch", {"items": [{"applicant": APPLICANT}] * export.CHUNK})
    damaged = decisions.update().filter_by(id=api.score()["decision_id"])
    site.execute(damaged.values(details=b"damaged"))
    with pytest.raises(httpx.RemoteProtocolError):
        api.get("/decisions/export")


def logging_program(lines):
    return [
        sys.executable,
        "-c",
        f"from obligor.service import logs; logs.capture_all_output('info'){lines}",
    ]


def test_nothing_that_python_or_a_library_prints_shows_a_value():
    program = f"""
import asyncio, logging, threading, warnings
secret = {PRIVATE!r}
thread = threading.Thread(target=int, args=(secret,))
thread.start(), thread.join()
logging.getLogger("library").error("cannot use %s", secret, exc_info=KeyError(secret))
warnings.warn(secret)
async def main():
    asyncio.get_running_loop().call_soon(float, secret)
    await asyncio.sleep(0)
asyncio.run(main())
int(secret)
"""
    ended = subprocess.run(logging_program(program), capture_output=True, text=True)
    errors = [json.loads(line).get("error") for line in ended.stderr.splitlines()]
    assert errors == ["ValueError", "KeyError", None, "ValueError", "ValueError"]
    assert PRIVATE not in ended.stderr


def test_a_log_that_nobody_reads_holds_nothing_up_and_counts_its_losses():
    program = """
for _ in range(3 * logs.MAX_WAITING):
    logs.log().info("line")
print(flush=True), input()
"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(logging_program(program), text=True, **pipes) as process:
        process.stdout.readline()
        written, last = next(each for each in enumerate(process.stderr) if "lost" in each[1])
        process.communicate("\n")
    assert written + json.loads(last)["lines"] == 30_000
