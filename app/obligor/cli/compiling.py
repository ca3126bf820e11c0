"""`obligor compile`."""

from typing import Annotated

from typer import Option

from obligor.cli.output import say, some, tell


def compile_kernels(
    jobs: Annotated[
        int | None, Option(min=1, help="Processes at once; by default one a core, up to four.")
    ] = None,
) -> None:
    """Compile every family's kernels now, so that no later command or request waits for them."""
    from obligor.kernels.ahead import compile_all

    count = compile_all(jobs, lambda done, step: tell(f"{done:4.0%} {step}"))
    say(f"Compiled {some(count, 'kernel')}." if count else "Every kernel is compiled already.")
