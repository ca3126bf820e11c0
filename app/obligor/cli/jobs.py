"""`obligor jobs`."""

from typing import Annotated

import typer

from obligor.cli import options
from obligor.cli.output import say, say_json, say_table

app = typer.Typer(help="List, inspect and cancel retraining jobs.")

JobId = Annotated[str, typer.Argument(metavar="JOB_ID")]


@app.command("list")
def list_jobs(
    portfolio: options.AnyPortfolio = None,
    limit: Annotated[int, typer.Option(min=1, max=1_000)] = 50,
    as_json: options.AsJson = False,
) -> None:
    """The newest jobs."""
    from obligor.service.jobs import jobs

    with options.open_service() as service:
        found = jobs.listing(service, portfolio, None, limit)
    if as_json:
        say_json(found)
        return
    say_table(
        ("job_id", "created_at", "portfolio", "status", "progress", "models"),
        (
            (
                *(job.job_id, f"{job.created_at:%Y-%m-%d %H:%M}", job.portfolio, job.status),
                *(f"{job.progress:.0%}", " ".join(job.models) or None),
            )
            for job in found.jobs
        ),
    )


@app.command()
def show(job_id: JobId) -> None:
    """One job as JSON."""
    from obligor.service.jobs import jobs

    with options.open_service() as service:
        say_json(jobs.follow(service, job_id))


@app.command()
def cancel(job_id: JobId) -> None:
    """End a job that is queued or running. It stores nothing from then on."""
    from obligor.service.jobs import jobs

    with options.open_service() as service:
        say(f"Cancelled {jobs.cancel(service, job_id).job_id}.")
