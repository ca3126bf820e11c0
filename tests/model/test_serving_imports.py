import json
import subprocess
import sys

import pytest

from obligor.families.registry import NAMES
from tests.fixtures.make_artifacts import APPLICANTS, FOLDER, IMPORTED

ARTIFACTS = sorted(FOLDER.glob("artifacts-*/*.obligor"))
SERVE = """
import json, sys, obligor, polars
applicants = json.loads(sys.argv[1])
for path in sys.argv[2:]:
    model = obligor.load(path)
    alone = [model.score(each).pd for each in applicants]
    assert model.score_frame(polars.DataFrame(applicants))["pd"].to_list() == alone
    print(model.family, *{"sklearn", "xgboost"} & sys.modules.keys())
"""


@pytest.mark.slow
def test_loading_and_scoring_an_artifact_of_any_family_imports_no_fitting_library():
    command = [sys.executable, "-c", SERVE, json.dumps(APPLICANTS), *ARTIFACTS]
    assert set(subprocess.check_output(command, text=True).splitlines()) == {*NAMES, *IMPORTED}
