"""Whether the service's own loop keeps a model sound, on a population that never changes.

Each year the champion scores new applicants through a real server, the approvals' outcomes are
appended, and a retrain on that year alone is promoted. A fifth of the set, approved or not, judges.
Run as: python -m benchmarks.refresh [NUMBER OF A RUN, FROM 0]... [--shuffle SEED]
"""

import argparse
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir
from datetime import date, timedelta
from functools import partial
from typing import Any, NamedTuple

import httpx
import numpy as np
import polars as pl

from benchmarks.datasets import SIX_SETS
from benchmarks.monitoring import KEY, OBLIGOR, serving
from obligor.metrics.ranking import auc

MOST_AUC_LOST, MOST_APPROVALS_MOVED = 0.01, 0.05
"""In one year. Three years may come to twice as much."""
BATCH, MOST_A_YEAR = 1_000, 12_000
RUNS = (
    ("Taiwan", "scorecard", "linked"),
    ("Taiwan", "scorecard", "unlinked"),
    ("Taiwan", "knn", "linked"),
    ("Lending Club", "scorecard", "linked"),
    ("Lending Club", "scorecard", "all known"),
    ("Give Me Some Credit", "scorecard", "unlinked"),
)

Json = dict[str, Any]


class Judged(NamedTuple):
    auc: float
    approved: float


def post(api: httpx.Client, path: str, body: Json) -> Json:
    response = api.post(path, json=body)
    assert response.is_success, response.text
    return response.json()


def score(api: httpx.Client, items: list[Json], **options: object) -> list[Json]:
    batches = (items[at : at + BATCH] for at in range(0, len(items), BATCH))
    bodies = ({"items": batch, "explain": False, **options} for batch in batches)
    return [answer for body in bodies for answer in post(api, "/score/batch", body)["results"]]


def judge(api: httpx.Client, applicants: pl.DataFrame) -> Judged:
    items = [{"applicant": each} for each in applicants.drop("bad").to_dicts()]
    answers = score(api, items, record=False)
    pd, bad = np.array([each["pd"] for each in answers]), applicants["bad"].to_numpy() == 1
    approved = np.mean([each["decision"] == "approve" for each in answers])
    return Judged(auc(pd, bad, np.ones(len(pd))), float(approved))


def lend(
    api: httpx.Client,
    applicants: pl.DataFrame,
    year: int,
    *,
    linked: bool = True,
    all_known: bool = False,
) -> None:
    """Score a year's applicants, and append the outcomes of those approved, or of all."""
    days = (date(year, 1, 1) + timedelta(n % 365) for n in range(applicants.height))
    sent = zip(applicants.drop("bad").to_dicts(), days, strict=True)
    items = [{"applicant": applicant, "date": str(day)} for applicant, day in sent]
    records = [
        {"bad": bad, "id": f"{year}-{n}"}
        | ({"decision_id": answer["decision_id"]} if linked else item)
        for n, (item, answer, bad) in enumerate(
            zip(items, score(api, items), applicants["bad"], strict=True)
        )
        if all_known or answer["decision"] == "approve"
    ]
    for at in range(0, len(records), BATCH):
        post(api, "/design-set/append", {"records": records[at : at + BATCH]})


def years(
    api: httpx.Client,
    retrain: Callable[..., Json],
    intakes: list[pl.DataFrame],
    judges: pl.DataFrame,
    *,
    linked: bool,
    all_known: bool = False,
) -> Iterator[Judged]:
    """The first champion's figures, and then those after each year."""
    yield judge(api, judges)
    for year, applicants in enumerate(intakes, 2021):
        lend(api, applicants, year, linked=linked, all_known=all_known)
        job = retrain(since=f"{year}-01-01", promote="always")
        assert job["promoted"], job
        yield judge(api, judges)


def is_sound(results: list[Judged]) -> bool:
    first, *later = results
    return all(
        first.auc - each.auc <= min(year, 2) * MOST_AUC_LOST
        and abs(each.approved - first.approved) <= min(year, 2) * MOST_APPROVALS_MOVED
        for year, each in enumerate(later, 1)
    )


def finished_job(api: httpx.Client, **request: object) -> Json:
    job = post(api, "/admin/retrain", request)
    while job["status"] in ("queued", "running"):
        time.sleep(0.2)
        job = api.get(f"/admin/jobs/{job['job_id']}").json()
    return job


def run(name: str, family: str, outcomes: str, seed: int | None) -> list[Judged]:
    data = SIX_SETS[name]
    frame = data.read().select(pl.all().replace("NA", None))
    frame = frame.rename({data.target: "bad"}).cast({"bad": int})
    if seed is not None:
        frame = frame[np.random.default_rng(seed).permutation(frame.height)]
    judges, first, *intakes = (frame.gather_every(5, offset) for offset in range(5))
    first, *intakes = (each.head(MOST_A_YEAR) for each in (first, *intakes))
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        first.with_columns(obligor_date=date(2020, 1, 1)).write_csv("first.csv")
        command = [*OBLIGOR, "train", "first.csv", "--target", "bad", "--family", family]
        subprocess.run(command, check=True, capture_output=True)
        with serving() as (api, _):
            how = {"linked": outcomes != "unlinked", "all_known": outcomes == "all known"}
            return list(years(api, partial(finished_job, api), intakes, judges, **how))


def main(numbers: list[int], seed: int | None) -> None:
    os.environ |= {"OBLIGOR_API_KEY": KEY, "OBLIGOR_DATABASE_URL": "sqlite:///obligor.db"}
    print("Each cell: the AUC on all applicants, and the share approved.\n")
    print(f"| Set | Family | Outcomes | At first | Year 1 | Year 2 | Year 3 |\n{'|---' * 7}|")
    sound = True
    for name, family, kind in [RUNS[n] for n in numbers] or RUNS:
        sound &= is_sound(results := run(name, family, kind, seed))
        cells = (f"{each.auc:.4f}, {each.approved:.1%}" for each in results)
        print(f"| {' | '.join([name, family, kind, *cells])} |", flush=True)
    if not sound:
        raise SystemExit("That misses the aim: 0.01 of AUC and 5 points, or twice that in 3 years.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", type=int)
    parser.add_argument("--shuffle", type=int, metavar="SEED", help="Deal the fifths otherwise.")
    arguments = parser.parse_args()
    main(arguments.runs, arguments.shuffle)
