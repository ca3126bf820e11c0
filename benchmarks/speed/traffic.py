"""What a loan system sends to POST /score, beside plain requests to another release.

Every request has an applicant, a reference and an idempotency key of its own. BENCHMARK_RELEASE
names the other release's `obligor` command; without it, the plain requests go to this one.
"""

import os
import statistics
from collections.abc import Iterator
from contextlib import closing

from benchmarks.speed.race import Race, numeric_split, require
from benchmarks.speed.servers import OBLIGOR, ask, installation

ROUNDS, SECONDS = 9, 8


def measure() -> Iterator[Race]:
    training, held, target = numeric_split()
    plain = [{"applicant": each} for each in held.drop(target).to_dicts()]
    keyed = [body | {"reference": "application-NUMBER"} for body in plain]
    release = os.environ.get("BENCHMARK_RELEASE")
    with installation() as home, installation([release] if release else OBLIGOR) as other:
        for each in (home, other):
            each.train(training, target)
        with home.serving() as ours, other.serving() as theirs:
            with closing(ours.connection()) as one, closing(theirs.connection()) as two:
                pds = [[ask(c, "/score", body)["pd"] for body in plain[:200]] for c in (one, two)]
            require(pds[0] == pds[1], "the PDs differ")
            loads = (home, ours, keyed), (other, theirs, plain)
            runs = [
                [at.counted_rate(server, bodies, SECONDS) for at, server, bodies in loads]
                for _ in range(1 + ROUNDS)  # In the first, the job workers load what they need.
            ]
        answered = sum(run[0][1] for run in runs)
        require(home.rows("idempotency_keys") >= answered, "some keys were not stored")
    seconds = (1 / statistics.median(r for r, _ in own) for own in zip(*runs[1:], strict=True))
    yield Race(
        "`/score`, scorecard, each with a reference and an idempotency key",
        f"plain requests to {'the last release' if release else 'this release'}",
        *seconds,
        0.7,
        "equal PDs; all stored and counted",
        as_rate=True,
    )
