"""A lender who imports models from the command line."""

import shlex
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import obligor
from obligor.db import schema
from obligor.db.database import Database
from tests.installation import Installation

TOOLS = Path(__file__).parents[2] / "fixtures" / "other-tools"
"""Cards that the real tools made, with their scores. `make_cards.py` there says how."""
SCORED = pl.read_csv(TOOLS / "loans.csv", infer_schema_length=None)
LOANS = SCORED.select("income", "use", "months", "job", "bad")
IN_SAMPLE = 400
SAMPLE = LOANS.head(IN_SAMPLE)


class Lender(Installation):
    def _line(self, file, options, sample):
        self.write("sample.csv", sample)
        given = f"--sample sample.csv --target bad {options}"
        return "models import", str(file), *shlex.split(given)

    def imports(self, file, options="", sample=SAMPLE):
        """The model, as its artifact loads. `notes` then has what the command said."""
        ended = self.run(*self._line(file, options, sample))
        self.notes = ended.err
        written = max(self.folder.rglob("*.obligor"), key=lambda path: path.stat().st_mtime_ns)
        model = obligor.load(written)
        assert model.model_id in ended.out
        return model

    def cannot_import(self, file, options="", sample=SAMPLE):
        """The message. The database is as it was."""
        return self.refused(*self._line(file, options, sample))


@pytest.fixture(scope="session")
def migrated(tmp_path_factory):
    """An empty database, which is quicker to copy than to make."""
    file = tmp_path_factory.mktemp("migrated") / "obligor.db"
    with closing(Database(f"sqlite:///{file}")) as database:
        schema.ensure_current(database)
    return file


@pytest.fixture
def lender(tmp_path, migrated):
    shutil.copy(migrated, tmp_path)
    with Lender(f"sqlite:///{tmp_path / 'obligor.db'}", tmp_path) as installation:
        yield installation


def with_own(column, name="own"):
    return SAMPLE.with_columns(pl.Series(name, np.asarray(column)[:IN_SAMPLE]))


def answers(model, frame=LOANS):
    """Each refusal among them has reasons."""
    found = [model.score(each) for each in frame.drop("bad", strict=False).to_dicts()]
    assert all(each.reasons for each in found if each.decision != "approve")
    return found


def totals(model, frame=LOANS):
    return [each.explanation["total_points"] for each in answers(model, frame)]
