"""The six public credit sets, split by the reference protocol: every fifth row is held out."""

import os
from dataclasses import dataclass
from pathlib import Path

import polars as pl

DATA_DIR = Path(os.environ.get("OBLIGOR_DATA_DIR", Path(__file__).parents[2] / "shared" / "data"))


@dataclass(frozen=True)
class DataSet:
    file: str
    target: str
    left_out: tuple[str, ...] = ()
    bad: str | None = None
    """The outcome that counts as bad, where Obligor could not infer it."""

    def read(self) -> pl.DataFrame:
        """Every cell as text, as it stands in the file."""
        path = DATA_DIR / self.file
        if not path.exists():
            raise SystemExit(f"{path} is not there. Point OBLIGOR_DATA_DIR at the data sets.")
        return pl.read_csv(path, infer_schema=False).drop(self.left_out)

    def split(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The training rows and the hold-out."""
        frame = self.read()
        held = pl.int_range(pl.len()) % 5 == 0
        return frame.filter(~held), frame.filter(held)


SIX_SETS = {
    "German": DataSet("german-credit.csv", "creditability"),
    "HMEQ": DataSet("hmeq.csv", "BAD"),
    "Polish": DataSet("polish-bankruptcy.csv.gz", "class", ("Attr21",)),
    "Taiwan": DataSet("taiwan-default.csv.gz", "default.payment.next.month", ("ID",)),
    "Lending Club": DataSet("lending-club.csv.gz", "bad", ("issue_d", "earliest_cr_line")),
    "Give Me Some Credit": DataSet("give-me-some-credit.csv.gz", "SeriousDlqin2yrs", ("",)),
}
