"""How often monitoring raises an alarm on loans that are like the training loans.

    python -m benchmarks.false_alarms [FAMILY]...

Half of each data set, drawn at random, trains a model. The other half is dealt into periods of each
size, three times over, and replayed with its outcomes.
"""

import sys
import warnings
from datetime import date, timedelta

import numpy as np
import polars as pl

import obligor
from benchmarks.datasets import SIX_SETS
from obligor.files.read import from_frame
from obligor.progress import silent
from obligor.service.monitoring.file_report import report_on
from obligor.service.monitoring.report import DateRange

SIZES = (3, 10, 30, 100, 1_000)
DEALS, MAX_PERIODS, MAX_ROWS = 3, 100, 40_000


def replay(model, loans, size):
    loans = loans.head(min(len(loans) // size, MAX_PERIODS) * size)
    days = [date(2020, 1, 1) + timedelta(days=row // size) for row in range(len(loans))]
    table = from_frame(loans.with_columns(dealt_on=pl.Series(days)))
    terms = {
        "length": "day",
        "span": DateRange.of(None, None),
        "last": MAX_PERIODS,
        "progress": silent,
    }
    return report_on(table, model.family, model, date_column="dealt_on", **terms).periods


def main(families):
    warnings.simplefilter("ignore", obligor.DataWarning)
    print("| Data | Family | Columns | Periods | With a PSI of 0.1 or more | With an alarm |")
    print("|---|---|--:|--:|--:|--:|")
    for name, data in SIX_SETS.items():
        frame, rng = data.read(), np.random.default_rng(0)
        frame = frame[rng.permutation(len(frame))[:MAX_ROWS]]
        training, others = frame[: len(frame) // 2], frame[len(frame) // 2 :]
        for family in families:
            model = obligor.train(training, target=data.target, family=family)
            rows = replay(model, others, len(others))
            for size in (size for size in SIZES if size <= len(others)):
                for _ in range(DEALS):
                    rows += replay(model, others[rng.permutation(len(others))], size)
            moved = sum(any((c.psi or 0) >= 0.1 for c in (r.score, *r.columns)) for r in rows)
            print(
                f"| {name} | {family} | {len(rows[0].columns)} | {len(rows):,} | {moved:,} | "
                f"{sum(bool(row.alarms) for row in rows)} |",
                flush=True,
            )
            for row in rows:
                for alarm in row.alarms:
                    print(f"{row.decisions} rows: {alarm.text}", file=sys.stderr)


if __name__ == "__main__":
    main(sys.argv[1:] or ["scorecard"])
