"""The package declares what it imports, and nothing else."""

import ast
import sys
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parent.parent
USED_THROUGH_UVICORN = {"httptools", "uvloop"}


def imported_modules():
    for path in [*ROOT.glob("app/**/*.py"), *ROOT.glob("migrations/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (each.name for each in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module


def test_the_dependencies_are_the_packages_that_the_source_imports():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    needs = map(Requirement, [*project["dependencies"], *extras["postgres"], *extras["dask"]])
    declared = {canonicalize_name(n.name) for n in needs if not n.marker or n.marker.evaluate()}
    modules = {each.partition(".")[0] for each in imported_modules()}
    providers = metadata.packages_distributions()
    imported = {
        canonicalize_name(name)
        for module in modules - sys.stdlib_module_names - {"compression", "obligor"}
        for name in providers.get(module, [module])
    }
    assert declared == imported | USED_THROUGH_UVICORN
