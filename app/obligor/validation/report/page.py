"""The report's sections in order, rendered as HTML with no script and no outside link."""

import base64
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby

import jinja2

from obligor.families.exhibits import Plot, Table
from obligor.families.registry import in_plain_words
from obligor.model.model import Model
from obligor.text import printable
from obligor.validation.evidence import Evidence
from obligor.validation.formatting import DASH, join_names, settings_text
from obligor.validation.report import behaviour, cutoff, fairness, inputs, performance, summary
from obligor.validation.report.blocks import Block, Bullets, Cell, Facts, Text
from obligor.validation.report.data import ReportData, model_report_data
from obligor.validation.report.decision import decision
from obligor.validation.report.lineage import PROTOCOLS, lineage
from obligor.validation.report.plots import draw
from obligor.validation.report.rejects import rejects

_Section = Callable[[ReportData], Iterator[Block]]
_ModelSection = Callable[[ReportData, str, Evidence], Iterator[Block]]
_FIGURE = re.compile(r"(?:(?:[<>] ?|[+-])?[\d,.]+(?:e[+-]\d+)?%?(?: to )?){1,2}")
_LONGEST_FIGURE = 40


def model_page(model: Model, name: str | None = None) -> str:
    """The HTML report of a trained model."""
    return render(model_report_data(model, name))


def _fairness(report: ReportData) -> Iterator[Block]:
    yield from _of_leader(fairness.fairness, of_decisions=True)(report)
    if report.age and not report.results:
        yield from fairness.age(report, report.leader, report.age)


def _of_leader(section: _ModelSection, *, of_decisions: bool = False) -> _Section:
    def blocks(report: ReportData) -> Iterator[Block]:
        if measured := report.measured(report.leader):
            yield (report.decision_scope if of_decisions else report.scope)(report.leader)
            yield from section(report, report.leader, measured[2])

    return blocks


def _each_model(report: ReportData) -> Iterator[Block]:
    for name, fit in report.fits.items():
        yield Text(f"{name}: {in_plain_words(fit.content.family)}", "heading")
        if name != report.leader and (measured := report.measured(name)):
            evidence = measured[2]
            yield report.scope(name)
            yield summary.checklist(report, name)
            for section in (behaviour.grades, behaviour.reasons):
                yield from (b for b in section(report, name, evidence) if not isinstance(b, Plot))
            if evidence.fairness.columns:
                yield from fairness.fairness(report, name, evidence)
        yield Text(f"What follows describes {fit.description}.", "scope")
        yield from fit.exhibits
        if not fit.exhibits:
            yield Bullets("What was fitted", fit.summary)
        names = tuple(each.name for each in fit.content.characteristics)
        # The lines on single characteristics say what the exhibits show.
        brief = [line for line in fit.summary if not line.startswith((*names, "intercept"))]
        facts = {
            "In brief": "; ".join(brief) if fit.exhibits else "",
            "Characteristics": ", ".join(names),
            "Options": settings_text(fit.content.options),
            "Model id": fit.model_id,
        }
        yield Facts(f"About {name}", facts)


SECTIONS: dict[str, _Section] = {
    "Summary": summary.summary,
    "Against the incumbent": performance.incumbent,
    "Comparison of the models": performance.comparison,
    "Data quality and dropped columns": inputs.data_quality,
    "Bins, WOE and IV": inputs.bins,
    "Scorecard": inputs.scorecard,
    "Points set by hand": inputs.overrides,
    "Ranking and calibration": performance.ranking,
    "Cut-off": cutoff.cut_off,
    "Decisions, rules and money": decision,
    "Reject inference": rejects,
    "Grades": _of_leader(behaviour.grades),
    "Stability": _of_leader(behaviour.stability),
    "Reasons": _of_leader(behaviour.reasons, of_decisions=True),
    "Fairness": _fairness,
    "Inside each model": _each_model,
    "Lineage": lineage,
}


def render(report: ReportData, to_svg: Callable[[Plot], bytes] = draw) -> str:
    """The report as one HTML page, with each plot drawn by `to_svg`."""

    def picture(plot: Plot) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(to_svg(plot)).decode()}"

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("obligor.validation.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_printable,
    )
    environment.globals.update(picture=picture, figure_columns=_figure_columns, kind=_kind)
    sections = [
        (title, [(kind, list(run)) for kind, run in groupby(blocks, _kind)])
        for title, section in SECTIONS.items()
        if (blocks := list(section(report)))
    ]
    results = report.results
    return environment.get_template("page.html").render(
        report=report,
        models=join_names(list(report.fits), 6),
        protocol=PROTOCOLS[results.protocol] if results else "Not measured out of sample",
        today=datetime.now(UTC).date(),
        sections=sections,
    )


def _printable(value: object) -> object:
    """Remove control characters, including those that reverse the direction of text."""
    if type(value) is str or isinstance(value, Cell):
        return printable(value)
    return value


def _kind(block: Block) -> str:
    return "Plot" if isinstance(block, Plot) else type(block).__name__


def _figure_columns(table: Table) -> list[bool]:
    """Which columns to align as numbers. The first names the rows."""

    def holds_figures(cells: Sequence[str]) -> bool:
        given = [cell for cell in cells if cell not in ("", DASH)]
        return any(cells) and all(len(c) < _LONGEST_FIGURE and _FIGURE.fullmatch(c) for c in given)

    columns = ([row[j] for row in table.rows] for j in range(1, len(table.header)))
    return [False, *map(holds_figures, columns)]
