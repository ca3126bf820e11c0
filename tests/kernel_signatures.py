"""Records the types with which the product calls its kernels, by training and scoring every family.

`python -m tests.kernel_signatures` rewrites `signatures.toml`, from which `obligor compile` works.
"""

import importlib
import pkgutil
from collections import defaultdict
from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

import numba
import numpy as np
import tomlkit

import obligor
from obligor.families.registry import NAMES
from obligor.kernels import Kernel, signatures
from tests import synthetic

HEADER = "# Written by `python -m tests.kernel_signatures`. Do not edit.\n\n"


def all_kernels():
    modules = pkgutil.walk_packages(obligor.__path__, "obligor.")
    members = (vars(importlib.import_module(each.name)).values() for each in modules)
    return {each for own in members for each in own if isinstance(each, Kernel)}


def type_of(value):
    """In numba's notation, which has a short form only for writable arrays."""
    if isinstance(value, np.ndarray) and value.flags.writeable and value.flags.c_contiguous:
        return f"{name_of(value.dtype)}[{':, ' * (value.ndim - 1)}::1]"
    if isinstance(value, np.random.Generator):
        return "npy_rng"
    return repr(numba.typeof(value))


@cache
def name_of(dtype):
    return repr(numba.from_dtype(dtype))


@contextmanager
def recording():
    """Gives the signatures of the calls from Python within it, by module and kernel."""
    seen, call = defaultdict(set), Kernel.__call__

    def record(kernel, *arguments, **named):
        in_order = kernel._compiler.pysig.bind(*arguments, **named).args if named else arguments
        seen[kernel.__module__, kernel.__name__].add(", ".join(map(type_of, in_order)))
        return call(kernel, *arguments, **named)

    with patch.object(Kernel, "__call__", record):
        yield seen


def use_every_family():
    loans = synthetic.make_loans(400)
    recipe = {"ratios": {"burden": {"formula": "utilisation / age"}}}
    for family in NAMES:
        with synthetic.two_folds():
            model = synthetic.train(loans, family, recipe=recipe)
        model.score_frame(loans)
        model.score(synthetic.applicants(loans)[0])


def recorded():
    with recording() as seen:
        use_every_family()
    table = defaultdict(dict)
    for (module, name), found in sorted(seen.items()):
        assert len(found) == 1, f"Call {module}.{name} with only one of: {sorted(found)}"
        (table[module][name],) = found
    return table


if __name__ == "__main__":
    tables = (f'["{module}"]\n{tomlkit.dumps(own)}' for module, own in recorded().items())
    signatures.FILE.write_text(HEADER + "\n".join(tables), encoding="utf-8")
