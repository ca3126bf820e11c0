"""The papers' experiments run, their models beat chance, and they fit what a user would get."""

import re
import sys

import numpy as np
import pytest

import obligor
from benchmarks import accuracy
from benchmarks.datasets import DATA_DIR, SIX_SETS
from benchmarks.papers.__main__ import EXPERIMENTS, main
from benchmarks.papers.study import Effort, Study

pytestmark = pytest.mark.skipif(not DATA_DIR.exists(), reason="OBLIGOR_DATA_DIR has no data sets")


def quick_trial(name):
    """Each table of an experiment as {row: {column: our figure}}, without the paper's figures."""
    tables = []
    for text in "\n".join(EXPERIMENTS[name](Effort(quick=True))).split("\n\n"):
        if text.startswith("|"):
            (_, *header), _, *rows = (line[2:-2].split(" | ") for line in text.splitlines())
            tables.append(
                {row: dict(zip(header, map(figure, cells), strict=True)) for row, *cells in rows}
            )
    return tables


def figure(cell):
    assert not re.search(r"\b(nan|inf)\b", cell)
    found = re.match(r"[+-]?[\d,.]+", cell)
    return float(found[0].replace(",", "")) if found else cell


# A quick trial has as many bads as goods, or nearly, so guessing gets half of the loans wrong.


@pytest.mark.slow
def test_every_method_of_zhangs_table_2_makes_fewer_errors_than_guessing():
    (table,) = quick_trial("zhang-2")
    for method in ("Logit", "SVM", "Forest", "Boosting", "BACT"):
        assert table["Breast cancer"][method] < 10
        assert np.mean([row[method] for row in table.values()]) < 33


@pytest.mark.slow
def test_zhangs_table_5_ranks_firms_and_its_two_kinds_of_error_average_to_the_overall_one():
    (table,) = quick_trial("zhang-5")
    assert len(table["Accuracy ratio"]) == 5
    for method, ratio in table["Accuracy ratio"].items():
        both = table["Type I error"][method] + table["Type II error"][method]
        assert ratio > 35
        assert table["Overall error"][method] == pytest.approx(both / 2, abs=0.1)
        assert table["Overall error"][method] < 40


@pytest.mark.slow
def test_every_model_of_the_qbca_paper_ranks_loans_that_it_has_not_seen():
    (table,) = quick_trial("qbca")
    assert len(table) == 5
    assert all(0.45 < row["Ours"] < 0.8 for row in table.values())


@pytest.mark.slow
def test_henleys_bad_rates_lie_between_the_best_possible_and_chance():
    table_6, table_7 = quick_trial("henley")
    knn = table_6["kNN, any D"]["Ours"]
    for row in table_6.values():
        assert row["Less kNN's"] == pytest.approx(row["Ours"] - knn, abs=0.02)
    for method in ("kNN, any D", "Linear regression"):
        assert 35 < table_6[method]["Ours"] < 50
        assert table_7[method]["Mean"] < 18  # With each good counted four times, chance is 23.


@pytest.mark.slow
def test_kims_most_flexible_logit_fits_best_and_all_six_rank_the_loans_without_an_income():
    inside, outside = quick_trial("kim")
    briers = inside["Brier score"]
    assert (max(briers, key=briers.get), min(briers, key=briers.get)) == (
        "1 linear",
        "6 all flexible",
    )
    assert min(outside["ROC area"].values()) > 0.8
    for model, cost in outside["Cost at 10"].items():
        assert cost <= outside["Cost at 20"][model]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rows"), [("qiu-models", 8), ("qiu-preparation", 6), ("qiu-clusters", 7)]
)
def test_qius_settings_differ_and_rank_better_by_their_pds_than_by_their_labels(name, rows):
    (table,) = quick_trial(name)
    assert len(table) == rows
    assert all(20 < row["From labels"] < row["From PDs"] for row in table.values())
    assert len({row["From PDs"] for row in table.values()}) > 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["qiu-optimisers", "qiu-activations"])
def test_each_of_qius_descents_ends_at_its_own_loss_under_that_of_guessing(name):
    (table,) = quick_trial(name)
    losses = table["Final training loss"].values()
    assert max(losses) < np.log(2) - 0.002
    assert len(set(losses)) >= 4


def test_the_command_prints_an_experiment_under_its_name(capsys):
    main(["--quick", "qiu-optimisers"])
    printed = capsys.readouterr().out
    assert printed.startswith("## qiu-optimisers (a quick trial)")
    assert "| Optimiser | plain | momentum | rmsprop | adam |" in printed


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
    monkeypatch.setitem(sys.modules, accuracy.PEERS["ebm"].module, None)
    accuracy.main(["ebm"])
    printed = capsys.readouterr()
    assert "Skipped ebm" in printed.err
    assert "| ebm |" not in printed.out
