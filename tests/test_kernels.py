import importlib
import pkgutil
import subprocess
import sys

import pytest
from numba.core.dispatcher import Dispatcher

import obligor


def test_no_kernel_calls_one_in_another_file_whose_changes_its_cache_would_miss():
    modules = [
        importlib.import_module(m.name) for m in pkgutil.walk_packages(obligor.__path__, "obligor.")
    ]
    kernels = {
        each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)
    }
    assert len(kernels) > 10
    for function in (kernel.py_func for kernel in kernels):
        for used in map(function.__globals__.get, function.__code__.co_names):
            assert not isinstance(used, Dispatcher) or used.__module__ == function.__module__


@pytest.mark.slow
def test_a_cached_kernel_runs_without_the_compiler(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys\n"
        "from obligor.kernels import kernel\n"
        "print(kernel(lambda n: 2 * n)(21), 'numba.np.linalg' in sys.modules)\n"
    )
    said = [subprocess.check_output([sys.executable, script], text=True) for _ in range(2)]
    assert said == ["42 True\n", "42 False\n"]
