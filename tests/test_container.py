"""The image's scripts, as far as they run without an image."""

import os
import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_the_entry_point_runs_from_a_checkout_that_asks_for_crlf(tmp_path):
    source, checkout = tmp_path / "source", tmp_path / "checkout"
    shutil.copytree(ROOT / "docker", source / "docker")
    shutil.copy(ROOT / ".gitattributes", source)
    for command in (
        "init",
        "add .",
        f"-c core.autocrlf=true checkout-index -a --prefix={checkout}/",
    ):
        subprocess.run(["git", *command.split()], cwd=source, check=True, capture_output=True)
    assert not [each for each in (checkout / "docker").iterdir() if b"\r" in each.read_bytes()]

    (tmp_path / "obligor").symlink_to(shutil.which("echo"))
    environment = {"PATH": f"{tmp_path}:{os.defpath}", "PORT": "81"}

    def serve(**more):
        command = [checkout / "docker/entrypoint", "serve", "--no-worker"]
        return subprocess.run(command, env=environment | more, capture_output=True, text=True)

    assert serve(OBLIGOR_API_KEY="secret").stdout == "serve --port 81 --no-worker\n"
    assert "Set OBLIGOR_API_KEY" in serve().stderr
