"""A user's mistake is one clear message and a non-zero exit, and it changes nothing."""

import socket
import subprocess
import sys

from tests.installation import LOANS

MISTAKES = {
    "init absent.csv --target bad": "absent.csv",
    "init loans.csv --target badd": 'Is it "bad"?',
    "init loans.csv --target bad --out no/such/recipe.toml": "cannot be written",
    "train loans.csv --portfolio new": "--target",
    "train loans.csv --target bad --portfolio ../up": "A portfolio's name",
    "train loans.csv --target bad --portfolio new --bad 2": "Check --bad",
    "train --portfolio new": "There are: default",
    "train --family knnn": 'Is it "knn"?',
    "train --set k": "KEY=VALUE",
    "train --set knn.kk=5": "The options of knn",
    "train --holdout 20": "such as 0.2",
    "train --holdout 0.3 --test loans.csv": "not both",
    "train loans.csv --append --replace": "not both",
    "train --append": "need DATA",
    "train --recipe loans.csv": "not valid TOML",
    "train --recipe typo.toml": "cutof: unknown key",
    "train --recipe column.toml": 'no column "agee"',
    "score less.csv": 'no column "age"',
    "score loans.csv --model gam:9": "Its newest are",
    "score loans.csv --model absent.obligor": "cannot read the model",
    "score loans.csv --out loans.csv": "would overwrite",
    "score loans.csv --out scores.pdf": "must end in",
    "score loans.csv --encoding nonesuch": "nonesuch",
    f"score loans.csv --model {'x' * 300}": "too long",
    "design-set append .": "folder",
    "models rollback": "no earlier champion",
    "models revise knn": "Nothing would change",
    "models revise knn --cutoff 500 --cost-ratio 5": "only one of",
    "models revise knn --acceptance-rate 70": "less than 1",
    "models import loans.csv": "not an Obligor model",
    "models export knn --out loans.csv": "--force",
    "models export knn --out -": "Name a file",
    "keys create --scope root": "score, score-any",
    "keys revoke nobody": "obligor keys list",
    "replay 123": "no decision",
}


def test_each_mistake_is_explained(site):
    site.write("typo.toml", 'target = "bad"\ncutof = 500\n')
    site.write("column.toml", 'target = "bad"\n[columns.agee]\nkeep = true\n')
    site.write("less.csv", LOANS.drop("age"))
    messages = {line: site.refused(line) for line in MISTAKES}
    assert {line: text for line, text in messages.items() if MISTAKES[line] not in text} == {}


def test_a_port_that_is_taken_is_explained(empty):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for command in ("serve", "demo"):
            assert "another --port" in empty.refused(f"{command} --port {taken.getsockname()[1]}")


def test_a_database_that_cannot_be_used_is_explained(empty, monkeypatch):
    monkeypatch.setenv("OBLIGOR_DATABASE_URL", "sqlite:///loans.csv")
    assert "not a database" in empty.run("models list", status=1).err
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"postgresql://me:hunter2@127.0.0.1:{deaf.getsockname()[1]}/loans"
        monkeypatch.setenv("OBLIGOR_DATABASE_URL", url)
        message = empty.run("models list", status=1).err
    assert "cannot be used" in message or "postgres extra" in message
    assert "hunter2" not in message


def test_a_reader_that_stops_early_causes_no_traceback(empty):
    command = [sys.executable, "-m", "obligor", "--version"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
