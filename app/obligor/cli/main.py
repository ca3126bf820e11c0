"""The `obligor` command."""

import atexit
import gc
import io
import sys
from typing import Annotated

from typer import Context, Exit, Option, Typer

from obligor.cli import (
    admin,
    audit,
    bins,
    compiling,
    decisions,
    design_set,
    erasures,
    jobs,
    models,
    monitoring,
    promotion,
    scoring,
    serving,
    training,
    validation,
)
from obligor.cli.options import CLEAN_UP, Comment
from obligor.cli.output import say, tell
from obligor.cli.signals import unwinding_on_stop
from obligor.errors import ObligorError

app = Typer(
    help="Train, version and serve credit-scoring models, with reasons for every answer.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (
    serving.demo,
    training.init,
    training.train,
    bins.bins,
    validation.validate,
    scoring.score,
    monitoring.monitor,
    serving.serve,
    serving.worker,
    decisions.replay,
    decisions.erase,
    decisions.retention,
    audit.audit,
):
    app.command()(command)
app.command("compile")(compiling.compile_kernels)
for name, group in (
    ("models", models.app),
    ("portfolios", promotion.portfolios),
    ("proposals", promotion.proposals),
    ("shadows", monitoring.shadows),
    ("design-set", design_set.app),
    ("decisions", decisions.app),
    ("erasures", erasures.app),
    ("jobs", jobs.app),
    ("keys", admin.keys),
    ("db", admin.db),
):
    app.add_typer(group, name=name, no_args_is_help=True)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        say(f"obligor {metadata.version('obligor')}")
        raise Exit


_VERSION = Option(
    "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
)


@app.callback()
def _around_command(
    context: Context, version: Annotated[bool, _VERSION] = False, comment: Comment = None
) -> None:
    context.with_resource(CLEAN_UP)
    if comment:
        from obligor.service.governance.audit import COMMENT

        CLEAN_UP.callback(COMMENT.reset, COMMENT.set(comment))


def main() -> None:
    # Collections during imports, and the one at exit, would take a third of a short command's time.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A column's name may not fit the locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with unwinding_on_stop():
            app(prog_name="obligor")
    except ObligorError as error:
        tell(f"error: {error}")
        sys.exit(1)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        tell(f"error: {where}{error.strerror or error}.")
        sys.exit(1)
