"""Requests that nobody thought of, and a great many of the usual ones."""

import json
import random
import re
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from benchmarks.drills.rig import KEY, Client, Rig, Server
from benchmarks.drills.traffic import applicant

CALLERS = 50
STRETCHES = 10
MAX_GROWTH_MEGABYTES = 10

# Every check runs, but for these. An applicant's fields depend on the model, so not all that the
# document allows is taken. A batch answers 200, with a problem in the place of a faulty item.
# A full queue and a revision that never comes are documented 503s; any other is looked for below.
_SETTINGS = """\
[checks]
enabled = true
positive_data_acceptance.enabled = false
not_a_server_error.expected-statuses = ["2xx", "3xx", "4xx", "503"]

[[operations]]
include-path = "/score/batch"
checks.negative_data_rejection.enabled = false
"""
_KNOWN = """
[[operations]]
include-path-regex = "^{}/[{{]"
parameters = {{ "path.{}" = "{}" }}
"""


def fuzz(rig: Rig, server: Server, examples: int, phases: str, spared: Sequence[str]) -> str:
    """Schemathesis, on every operation of the server's OpenAPI document outside `spared` paths."""
    with closing(Client(server)) as client:
        document = client.ok("GET", "/openapi.json")
        fields = client.ok("GET", "/models/scorecard")["applicant_schema"]
        job = client.ok("POST", "/admin/retrain", {})["job_id"]
        client.ok("POST", "/admin/shadows", {"model": "knn"})
        decision = client.ok("POST", "/score", {"applicant": applicant(random.Random(4))})
        loan = {"id": "fuzzed", "decision_id": decision["decision_id"], "bad": True}
        client.ok("POST", "/design-set/append", {"records": [loan]})
    # Without names that exist, these routes would only ever be seen to give 404.
    known = (
        ("/decisions", "id", decision["decision_id"]),
        ("/design-set", "id", "fuzzed"),
        ("/admin/jobs", "id", job),
        ("(/admin)?/shadows", "ref", "knn"),
    )
    settings = _SETTINGS + "".join(_KNOWN.format(*each) for each in known)
    (rig.folder / "schemathesis.toml").write_text(settings)
    # Nor would a made-up applicant ever be scored or stored, without the model's own fields.
    own = {"type": "object", **{key: fields[key] for key in ("properties", "required")}}
    for name in ("ScoreRequest", "Item", "LoanRecord"):
        properties = document["components"]["schemas"][name]["properties"]
        properties["applicant"] = {"anyOf": [own, properties["applicant"]]}
    (rig.folder / "openapi.json").write_text(json.dumps(document))
    before = len(server.events("request"))
    refused = len(server.events("request not served"))
    ended = subprocess.run(
        [
            *(sys.executable, "-m", "schemathesis.cli", "run", "--no-color", "--seed", "1"),
            *("openapi.json", "--url", f"http://127.0.0.1:{server.port}"),
            *("--header", f"Authorization: Bearer {KEY}"),
            *("--max-examples", str(examples), "--phases", phases, "--max-redirects", "0"),
            *(f"--exclude-path={path}" for path in spared),
            *("--suppress-health-check", "all", "--request-timeout", "300"),
        ],
        cwd=rig.folder,
        env=rig.environment | {"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"},
        capture_output=True,
        text=True,
    )
    assert not ended.returncode, ended.stdout + ended.stderr
    for refusal in server.events("request not served")[refused:]:
        assert re.search("min_revision|jobs are waiting", refusal["detail"]), refusal
    assert not server.events("request crashed"), server.events("request crashed")
    operations = sum(len(each) for path, each in document["paths"].items() if path not in spared)
    assert f"Tested: {operations}\n" in ended.stdout, ended.stdout
    cases = re.search(r"(\d+) generated", ended.stdout)
    assert cases, ended.stdout
    served = Counter(
        each["route"] for each in server.events("request")[before:] if each["status"] < 300
    )
    assert served["/score"], served
    return (
        f"{int(cases[1]):,} cases on {operations} operations, with no 500 and no departure; "
        f"{served['/score']:,} were scored"
    )


def memory_is_flat(server: Server, requests: int) -> str:
    """Measured after each tenth. The first is the warm-up, in which caches and pools fill."""
    callers = min(CALLERS, requests // (STRETCHES * 20))
    share, readings, stop = requests // (STRETCHES * callers), [], threading.Event()

    def call(first: int) -> None:
        rng = random.Random(first)
        with closing(Client(server)) as client:
            last = ""
            for number in range(first, first + share):
                body, turn = {"applicant": applicant(rng), "reference": number}, number % 20
                if stop.is_set():
                    return
                if turn == 7 and last:
                    client.ok("GET", f"/decisions/{last}")
                elif turn == 9:
                    assert client.ask("POST", "/score", {"applicant": {number: 1}}).status == 422
                elif turn == 11:
                    assert client.ask("GET", f"/decisions/{number}").status == 404
                else:
                    body |= {"model": "knn"} if turn == 3 else {}
                    reply = client.ask("POST", "/score", body, f"m{number}" if turn < 3 else None)
                    assert reply.status == 200, reply
                    last = reply.body["decision_id"]

    with ThreadPoolExecutor(callers) as pool:
        try:
            for stretch in range(STRETCHES):
                list(pool.map(call, [(stretch * callers + n) * share for n in range(callers)]))
                readings.append(server.megabytes())
        finally:
            stop.set()
    listed = " ".join(f"{each:.1f}" for each in readings)
    assert max(readings) - readings[0] < MAX_GROWTH_MEGABYTES, listed
    return f"{share * STRETCHES * callers:,} requests; MB of heap after each tenth: {listed}"
