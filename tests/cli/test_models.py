import tomllib

import pytest

import obligor
from tests.installation import LOANS, Installation


def test_show_gives_the_bins_of_a_registered_model_or_a_file(site):
    shown = site.run("models show").out
    assert all(word in shown for word in ("scorecard:1", "Approves from", "WOE", "points", "rent"))
    site.run("models export knn --out kept.obligor")
    from_file, registered = (
        site.run(f"models show {r} --json").json() for r in ("kept.obligor", "knn")
    )
    assert from_file["model_id"] == registered["model_id"]
    assert registered["model_id"] in site.run("models show kept.obligor").out


def test_promote_and_rollback_record_who_did_it(site):
    assert "is knn:1, pinned. It was scorecard:1." in site.run("models promote knn --pin").out
    assert "is scorecard:1. It was knn:1." in site.run("models rollback").out
    steps = site.run("models list --json").json()["promotions"]
    assert [each["action"] for each in steps] == ["first", "promote", "rollback"]
    assert "command line" in steps[-1]["actor"]


@pytest.mark.slow
def test_revise_changes_the_policy_and_the_wording_but_no_pd(site):
    before = site.run("score loans.csv").table()
    site.run("models revise scorecard --cutoff 530 --refer-band 5 --set columns.age.reason_code=R7")
    assert site.run("score loans.csv").table().equals(before)
    after = site.run("score loans.csv --model scorecard:2").table()
    assert after["pd"].equals(before["pd"])
    expected = [
        "approve" if s >= 530 else "refer" if s >= 525 else "decline" for s in after["score"]
    ]
    assert after["decision"].to_list() == expected
    assert "R7" in after["reason_1"]

    site.run("models promote scorecard:2")
    policy = site.train("--family knn")["models"][0]["policy"]
    assert (policy["cutoff"], policy["refer_band"]) == (530, 5)


def test_revise_takes_grades_from_a_recipe_and_says_what_it_cannot_take(site):
    site.write(
        "new.toml",
        'target = "bad"\nbalance = "weight"\n[grades]\nnames = ["hi", "lo"]\nscores = [530]\n',
    )
    assert (
        "Only training can change: balance" in site.run("models revise knn --recipe new.toml").err
    )
    assert set(site.run("score loans.csv --model knn").table()["grade"]) == {"hi", "lo"}


@pytest.mark.slow
def test_an_import_can_be_repeated_and_never_promotes(site, tmp_path_factory):
    scores = site.run("score loans.csv").out
    site.run("models export scorecard")
    artifact, folder = site.folder / "scorecard-1.obligor", tmp_path_factory.mktemp("other")
    with Installation(f"sqlite:///{folder / 'obligor.db'}", folder) as other:
        assert "is now scorecard:1" in other.run("models import", str(artifact)).out
        assert "was already scorecard:1" in other.run("models import", str(artifact)).out
        assert "has no champion" in other.refused("score", str(site.folder / "loans.csv"))
        other.run("models promote scorecard")
        assert other.run("score", str(site.folder / "loans.csv")).out == scores
        other.run("design-set append", str(site.folder / "loans.csv"))
        assert other.train()["models"][0]["lineage"]["rows"] == 600


def test_an_exported_recipe_trains_the_same_bins_and_can_be_adjusted(site):
    def bins(model):
        return {
            c["name"]: [(b["label"], b["woe"]) for b in c["bins"]] for c in model["characteristics"]
        }

    text = site.run("models export scorecard --format recipe").out
    fitted = bins(site.run("models show --json").json())
    assert bins(site.train(f"--recipe {site.write('bins.toml', text)}")["models"][0]) == fitted
    edges = str(tomllib.loads(text)["columns"]["age"]["bins"])
    site.write("bins.toml", text.replace(edges, "[40]"))
    adjusted = bins(site.train("--recipe bins.toml")["models"][0])
    assert [label for label, _ in adjusted["age"]] == ["(-inf, 40)", "[40, inf)", "missing"]


def test_a_corrupt_artifact_is_neither_imported_scored_exported_nor_promoted(site):
    site.run("models export knn")
    file = site.folder / "knn-1.obligor"
    file.write_bytes(file.read_bytes()[:-100])
    site.corrupt("knn")
    for line in (
        "models import knn-1.obligor",
        "score loans.csv --model knn-1.obligor",
        "score loans.csv --model knn",
        "models export knn --out copy.obligor",
        "models promote knn",
    ):
        assert "is corrupt" in site.refused(line)


def test_a_revised_model_shows_the_share_that_it_really_approves(site):
    rule = "--set rules.young.when=age<30 --set rules.young.action=decline"
    site.run(f"models revise scorecard:1 --acceptance-rate 0.4 {rule}")
    site.run("models export scorecard:2")
    model = obligor.load("scorecard-2.obligor")
    real = (model.score_frame(LOANS)["decision"] == "approve").mean()
    shown = site.run("models show scorecard:2 --json").json()["metrics"]
    assert [each["acceptance_rate"] for each in shown.values()] == pytest.approx([real, real])
