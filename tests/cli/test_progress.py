import time

import pytest

from obligor.cli.output import progress_bar


@pytest.mark.slow
def test_a_log_hears_of_a_step_that_reports_nothing_more(capsys):
    with progress_bar() as progress:
        progress(0.25, "reading loans.csv")
        for _ in range(600):
            if logged := capsys.readouterr().err:
                break
            time.sleep(0.1)
    assert logged.startswith(" 25% reading loans.csv (")
