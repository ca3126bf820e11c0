"""A file's declined applications are stored beside its loans."""

import polars as pl
import pytest

import obligor
from tests.installation import Installation
from tests.synthetic import make_loans, two_folds

REFUSED = pl.col("utilisation") + pl.col("arrears") / 4 > 0.6
UNFINISHED = pl.int_range(pl.len()) % 9 == 0
HISTORY = make_loans(700, seed=3).with_columns(
    id=pl.format("A{}", pl.int_range(pl.len())),
    applied=pl.date(2021, 1, 1) + pl.duration(days=pl.int_range(pl.len())),
    bad=pl.when(~REFUSED & ~UNFINISHED).then("bad"),
    status=pl.when(REFUSED).then(pl.lit("declined")).otherwise(pl.lit("booked")),
)
DECLINED = HISTORY.filter(REFUSED)
RECIPE = """target = "bad"\ndate = "applied"\n[rejects]\nwhen = "status == 'declined'"\n"""
sqlite_only = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)


@pytest.fixture(autouse=True)
def _quick_fits():
    with two_folds():
        yield


def trained(site, options=""):
    (model,) = site.train(options)["models"]
    return model["characteristics"], model["details"], model["policy"]


def from_file(site, frame, options=""):
    file, recipe = site.write("history.csv", frame), site.write("recipe.toml", RECIPE)
    return trained(site, f"{file} --recipe {recipe} {options}")


@pytest.mark.slow
def test_the_store_its_export_and_appends_give_the_model_of_the_file(empty):
    original = from_file(empty, HISTORY)
    assert empty.design_set()["rejects"] == DECLINED.height
    assert trained(empty) == original

    empty.run("design-set export --out export.csv")
    assert trained(empty, "export.csv --replace") == original

    from_file(empty, HISTORY.head(400), "--replace")
    assert empty.design_set()["rejects"] == HISTORY.head(400).filter(REFUSED).height
    for _ in range(2):
        empty.run(f"design-set append {empty.write('all.csv', HISTORY)}")
    assert empty.design_set().items() >= {"rejects": DECLINED.height, "revision": 4}.items()
    assert trained(empty) == original


@pytest.mark.slow
@sqlite_only
def test_rejects_without_ids_are_not_doubled_and_may_come_alone(empty):
    anonymous = HISTORY.drop("id")
    from_file(empty, anonymous.head(500))
    for _ in range(2):
        empty.run(f"design-set append {empty.write('more.csv', anonymous.filter(REFUSED))}")
    assert empty.design_set()["rejects"] == DECLINED.height


@pytest.mark.slow
def test_erasure_and_retention_reach_them_and_training_then_stops(empty):
    from_file(empty, HISTORY, "--family knn --set knn.k=25")
    empty.run("db backup before")
    erased = empty.run(f"erase {DECLINED['id'][0]} --json").json()
    assert (erased["records"], [each["model"] for each in erased["artifacts"]]) == (1, ["knn:1"])
    assert empty.design_set()["rejects"] == DECLINED.height - 1

    empty.run("erasures export --out list.json")
    with Installation(f"sqlite:///{empty.folder / 'new.db'}", empty.folder) as restored:
        restored.run("db restore before")
        restored.run("erasures apply list.json")
        assert restored.design_set()["rejects"] == DECLINED.height - 1

    empty.run("retention --days 30")
    assert {row.applicant for row in empty.contents()["rejects"]} == {None}
    assert "Retention has deleted the refusals" in empty.refused("train")


@sqlite_only
def test_points_are_set_by_hand_on_the_stored_loans_and_rejects_as_on_their_file(empty):
    from_file(empty, HISTORY, "--set columns.age.bins=[40] --set columns.age.keep=true")
    revise = "models revise scorecard:1 --set", 'columns.age.points={"[40, inf)" = 50}'
    empty.run(*revise)
    assert "scorecard:2 is that model already" in empty.run(*revise, "--sample", "history.csv").err
    empty.run("models export scorecard:2 --out new.obligor")
    new = obligor.load("new.obligor")
    approved = new.provenance.rejects.group(new.policy, approved=True).share
    assert approved == pytest.approx(new.profile.share_from(new.policy.cutoff))
