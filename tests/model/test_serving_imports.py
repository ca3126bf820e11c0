import json
import subprocess
import sys

import pytest

from obligor.families.registry import NAMES
from tests.fixtures.make_artifacts import APPLICANTS, FOLDER

ARTIFACTS = sorted(FOLDER.glob("artifacts-*/*.obligor"))
SERVE = """
import json, sys, obligor, polars
model, applicants = obligor.load(sys.argv[1]), json.loads(sys.argv[2])
alone = [model.score(each).pd for each in applicants]
assert model.score_frame(polars.DataFrame(applicants))["pd"].to_list() == alone
print(json.dumps(sorted({"sklearn", "xgboost"} & sys.modules.keys())))
"""


def test_every_family_has_an_artifact_to_serve():
    assert {path.stem for path in ARTIFACTS} == set(NAMES)


@pytest.mark.slow
@pytest.mark.parametrize("path", ARTIFACTS, ids=lambda p: p.stem)
def test_loading_and_scoring_an_artifact_imports_no_fitting_library(path):
    command = [sys.executable, "-c", SERVE, path, json.dumps(APPLICANTS)]
    assert json.loads(subprocess.check_output(command)) == []
