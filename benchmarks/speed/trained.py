"""An installation for each family, trained once for all the parts that need it."""

import json
import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.commands import Run, run_obligor
from benchmarks.speed.race import numeric_split


@dataclass(frozen=True)
class Trained:
    """What `folder` holds from an earlier run is used again, with the cost that it had then."""

    folder: Path
    families: Sequence[str]

    def cost(self, family: str) -> Run:
        return Run(**json.loads((self.installation(family) / "cost.json").read_text()))

    def artifact(self, family: str) -> Path:
        return self.installation(family) / f"models/default/{family}-1.obligor"

    def installation(self, family: str) -> Path:
        own, loans = self.folder / family, self.folder / "loans.parquet"
        if not (own / "cost.json").exists():
            shutil.rmtree(own, ignore_errors=True)  # What an interrupted training left.
            own.mkdir(parents=True)
            training, _, target = numeric_split()
            training.write_parquet(loans)
            options = "--target", target, "--holdout", "0", "--family", family
            run = run_obligor(["train", loans, *options], own)
            (own / "cost.json").write_text(json.dumps(asdict(run)))
        return own
