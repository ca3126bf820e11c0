"""Writing the HTML report that `--report FILE` asks for."""

from pathlib import Path

from obligor.cli import options
from obligor.cli.model_refs import names_a_file
from obligor.cli.output import tell
from obligor.errors import InputError


def write_model_report(report: Path, portfolio: str | None, ref: str | None) -> None:
    from obligor.library import load
    from obligor.service.registry.model_report import model_report
    from obligor.validation.report.page import model_page

    check_report(report, Path(ref) if ref else None)
    if ref and names_a_file(ref):
        write_report(report, model_page(load(ref), Path(ref).stem))
        return
    with options.open_service() as service:
        write_report(report, model_report(service, portfolio, ref))


def check_report(report: Path, *inputs: Path | None) -> None:
    """Refuse a path that cannot be written or is one of `inputs`, before the work starts."""
    if report.is_dir() or not report.absolute().parent.is_dir():
        raise InputError(f"{report} cannot be written: name a file in a folder that exists.")
    for each in inputs:
        if each and each.exists() and report.exists() and report.samefile(each):
            raise InputError(f"--report would overwrite {each}. Name another file.")


def write_report(report: Path, page: str) -> None:
    try:
        report.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{report} cannot be written: {error.strerror}.") from None
    tell(f"Wrote the report to {report}.")
