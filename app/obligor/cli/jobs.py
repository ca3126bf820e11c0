"""`obligor jobs`."""

from typing import Annotated

from typer import Argument, Option, Typer

from obligor.cli import options
from obligor.cli.output import say, say_json, say_table

app = Typer(help="List, inspect and cancel retraining jobs.")

JobId = Annotated[str, Argument(metavar="JOB_ID")]


@app.command("list")
def list_jobs(
    portfolio: options.AnyPortfolio = None,
    limit: Annotated[int, Option(min=1, max=1_000)] = 50,
    as_json: options.AsJson = False,
) -> None:
    """The newest jobs."""
    from obligor.service.jobs import jobs

    found = jobs.listing(options.service(), portfolio, None, limit)
    if as_json:
        say_json(found)
        return
    rows = []
    for job in found.jobs:
        done, models = f"{job.progress:.0%}", " ".join(job.models) or None
        rows.append((job.job_id, job.created_at, job.portfolio, job.status, done, models))
    say_table(("job_id", "created_at", "portfolio", "status", "progress", "models"), rows)


@app.command()
def show(job_id: JobId) -> None:
    """One job as JSON."""
    from obligor.service.jobs import jobs

    say_json(jobs.follow(options.service(), job_id))


@app.command()
def cancel(job_id: JobId) -> None:
    """End a job that is queued or running. It stores nothing from then on."""
    from obligor.service.jobs import jobs

    say(f"Cancelled {jobs.cancel(options.service(), job_id, actor=options.actor()).job_id}.")
