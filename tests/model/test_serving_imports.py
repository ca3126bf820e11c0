import json
import subprocess
import sys

import pytest

from tests.fixtures.make_artifacts import APPLICANTS, FOLDER

SERVE = """
import json, sys, obligor, polars
model, applicants = obligor.load(sys.argv[1]), json.loads(sys.argv[2])
alone = [model.score(each).pd for each in applicants]
assert model.score_frame(polars.DataFrame(applicants))["pd"].to_list() == alone
print(json.dumps(sorted({"sklearn", "xgboost"} & sys.modules.keys())))
"""


@pytest.mark.parametrize("path", sorted(FOLDER.glob("artifacts-*/*.obligor")), ids=lambda p: p.stem)
def test_loading_and_scoring_an_artifact_imports_no_fitting_library(path):
    command = [sys.executable, "-c", SERVE, path, json.dumps(APPLICANTS)]
    assert json.loads(subprocess.check_output(command)) == []
