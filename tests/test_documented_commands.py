import contextlib
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

from obligor.cli.main import app
from tests.reference import DOCS, PAGES


def blocks(page, languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [block for language, block in found if language in languages]


def commands(page):
    lines = "".join(blocks(page, ("sh", ""))).replace("\\\n", " ").splitlines()
    calls = (re.match(r"(?:\w+=\S+ )*obligor (.*?)(?: 2?>.*)?$", line) for line in lines)
    return [call[1] for call in calls if call]


def parse(words):
    """As far as the command line's own parser goes without opening a file."""
    command = typer.main.get_command(app)
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    _, left_over, _ = command.make_parser(typer.Context(command)).parse_args(words)
    assert not left_over


@pytest.mark.parametrize("line", sorted({line for page in PAGES for line in commands(page)}))
def test_every_command_shown_has_such_options(line):
    parse(shlex.split(line, comments=True))


def test_an_option_that_does_not_exist_would_be_caught():
    with pytest.raises(Exception, match="No such option"):
        parse(["models", "show", "--colour"])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_tutorial_runs_as_it_is_written(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    script = "".join(blocks(DOCS / "tutorial.md", ("sh",))).replace("8000", str(port))
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OBLIGOR_")}
    environment |= {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "no_proxy": "127.0.0.1",
    }
    with (tmp_path / "output").open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-e", "-o", "pipefail", "-c", f"{script}wait"],
            cwd=tmp_path,
            env=environment,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            shell.wait()
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    printed = (tmp_path / "output").read_text()
    assert shell.returncode == 0, printed
    assert '"decision":"decline"' in (tmp_path / "answer.json").read_text()
    assert '"score_decision":"approve","rules":["new_in_job"]' in printed
    assert '"final_decision":"approve"' in printed
    assert '"text":"Length of the loan requested"' in printed
    assert "1,001" in printed
    assert len((tmp_path / "scores.csv").read_text().splitlines()) == 201
    assert "personal_status_and_sex" in (tmp_path / "report.html").read_text(encoding="utf-8")
