"""That the papers' experiments still run, and fit what a user would get."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

import obligor
from benchmarks import accuracy
from benchmarks.datasets import DATA_DIR, SIX_SETS
from benchmarks.papers.__main__ import EXPERIMENTS, main
from benchmarks.papers.study import Effort, Study

pytestmark = pytest.mark.skipif(not DATA_DIR.exists(), reason="OBLIGOR_DATA_DIR has no data sets")


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_a_quick_trial_prints_whole_tables_of_finite_figures(name, capsys):
    main(["--quick", name])
    tables = [part for part in capsys.readouterr().out.split("\n\n") if part.startswith("|")]
    assert tables
    for table in tables:
        head, _, *rows = table.splitlines()
        assert rows
        for row in rows:
            assert row.count("|") == head.count("|")
            figures = re.findall(r"\d+\.\d+|\d,\d{3}|\bnan\b|\binf\b", row)
            assert figures
            assert all(math.isfinite(float(each.replace(",", ""))) for each in figures)


@pytest.mark.filterwarnings("ignore::obligor.DataWarning")
def test_a_study_ranks_as_the_model_that_train_gives():
    data = SIX_SETS["German"]
    study, (training, held) = Study(data, Effort()), data.split()
    test, options = np.arange(len(study.bad)) % 5 == 0, {"winsorise": 0.1, "penalty": 500}
    (model,) = study.fits([("logistic", options)], ~test, seed=3)
    served = obligor.train(
        training, target=data.target, family="logistic", options=options, holdout=0, seed=3
    )
    pds = served.score_frame(held)["pd"].to_numpy()
    assert (np.diff(pds[np.argsort(study.pds(model, test))]) >= 0).all()


def test_an_unknown_experiment_is_refused_with_the_known_ones(capsys):
    with pytest.raises(SystemExit):
        main(["zhang-9"])
    assert "is not one of: zhang-2, zhang-5" in capsys.readouterr().err


def test_a_peer_that_is_not_installed_is_skipped_with_a_message(monkeypatch, capsys):
    monkeypatch.setitem(accuracy.PEERS, "ebm", replace(accuracy.PEERS["ebm"], module="not_there"))
    monkeypatch.setattr(accuracy, "SIX_SETS", {"German": SIX_SETS["German"]})
    accuracy.main(["ebm"])
    printed = capsys.readouterr()
    assert "Skipped ebm" in printed.err
    assert "| ebm |" not in printed.out
