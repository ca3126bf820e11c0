import os
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from obligor.cli.main import app
from obligor.kernels import Kernel, signatures
from tests import kernel_signatures

SCRIPT = """
import sys
from obligor.kernels import kernel

@kernel
def double(n):
    return 2 * n

@kernel
def answer(n):
    return double(n) + double(1)

print(answer(20), len(double.stats.cache_misses), "numba.np.linalg" in sys.modules)
"""
COMPILED, LOADED = "42 1 True\n", "42 0 False\n"


def called_by(kernel):
    function = kernel.py_func
    used = map(function.__globals__.get, function.__code__.co_names)
    return {each for each in used if isinstance(each, Kernel)}


def test_no_kernel_calls_one_in_another_file_whose_changes_its_cache_would_miss():
    kernels = kernel_signatures.all_kernels()
    assert len(kernels) > 10
    for kernel in kernels:
        assert {each.__module__ for each in called_by(kernel)} <= {kernel.__module__}


def test_every_kernel_has_a_listed_signature_or_is_called_by_another():
    kernels, listed = kernel_signatures.all_kernels(), signatures.listed()
    outer = kernels.difference(*map(called_by, kernels))
    unlisted = [each for each in outer if each.__name__ not in listed.get(each.__module__, ())]
    assert not unlisted, "Run: python -m tests.kernel_signatures"


@pytest.mark.slow
def test_after_the_compile_command_no_family_compiles_anything():
    def compiled():
        return {each: each.stats.cache_misses.total() for each in kernel_signatures.all_kernels()}

    assert CliRunner().invoke(app, "compile --jobs 1").exit_code == 0
    before = compiled()
    assert kernel_signatures.recorded() == signatures.listed(), "python -m tests.kernel_signatures"
    assert compiled() == before
    again = CliRunner().invoke(app, "compile --jobs 1")
    assert again.output == "Every kernel is compiled already.\n"


@pytest.fixture
def start(tmp_path):
    """Starts SCRIPT with no home to write to. It heeds the modes of files, even as root."""
    (tmp_path / "script.py").write_text(SCRIPT)
    unprivileged = ["setpriv", "--bounding-set", "-dac_override"] if os.geteuid() == 0 else []
    environment = os.environ | {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    environment.pop("NUMBA_CACHE_DIR", None)
    return lambda: subprocess.Popen(
        [*unprivileged, sys.executable, tmp_path / "script.py"],
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


@pytest.mark.slow
def test_one_process_compiles_and_says_so_and_others_load_even_from_a_read_only_folder(
    start, tmp_path
):
    loading, compiling = sorted(each.communicate() for each in [start(), start()])
    assert (loading[0], compiling[0]) == (LOADED, COMPILED)
    assert "`obligor compile`" in compiling[1]
    assert "Compiling 1 of at most" in compiling[1]

    (tmp_path / "__pycache__").chmod(0o555)
    assert start().communicate() == (LOADED, "")


@pytest.mark.slow
def test_kernels_that_cannot_be_saved_still_run_and_the_remedy_is_named(start, tmp_path):
    tmp_path.chmod(0o555)
    out, err = start().communicate()
    assert out == COMPILED
    assert err.count("Set NUMBA_CACHE_DIR") == 1


@pytest.mark.slow
def test_a_crash_while_saving_leaves_neither_older_code_nor_a_damaged_file_in_use(start, tmp_path):
    crash = """import os, sys
if not os.path.exists(mark := __file__ + ".crashed"):
    open(mark, "w").close()
    sys.addaudithook(lambda _, of: ".nbc.tmp" in str(of[:1]) and os._exit(9))
"""
    (tmp_path / "script.py").write_text("\n" * crash.count("\n") + SCRIPT)
    start().communicate()
    (tmp_path / "script.py").write_text(crash + SCRIPT.replace("2 * n", "3 * n"))
    assert start().communicate()[0] == ""
    assert start().communicate()[0] == "63 1 True\n"

    for path in [*tmp_path.glob("*/*answer*.nbi"), *tmp_path.glob("*/*double*.nbc")]:
        path.write_bytes(b"")
    assert [start().communicate()[0] for _ in range(2)] == ["63 1 True\n", "63 0 False\n"]
