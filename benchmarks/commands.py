"""What one `obligor` command costs, in a process of its own. It needs Linux."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu: float
    peak_mb: float
    output: str


def run_obligor(
    arguments: Sequence[str | Path], folder: str | Path, *, may_fail: bool = False
) -> Run:
    """With default settings, so its database and models are in `folder`."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OBLIGOR_")}
    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "obligor", *arguments],
            cwd=folder,
            env=environment,
            stdout=output,
            stderr=output,
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        output.seek(0)
        megabytes = usage.ru_maxrss * 1024 / 1e6
        run = Run(seconds, usage.ru_utime + usage.ru_stime, megabytes, output.read())
    if process.returncode and not may_fail:
        raise SystemExit(run.output)
    return run
