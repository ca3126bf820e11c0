"""Putting the sections in order, and writing them as HTML with no script and no link out."""

import base64
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import groupby

import jinja2

from obligor.errors import InputError
from obligor.families.exhibits import Plot, Table
from obligor.families.registry import in_plain_words
from obligor.model.model import Model
from obligor.text import printable
from obligor.validation.age import AgeCheck
from obligor.validation.evidence import Evidence
from obligor.validation.portrait import Portrait
from obligor.validation.report import behaviour, cutoff, fairness, inputs, performance, summary
from obligor.validation.report.blocks import Block, Bullets, Cell, Dossier, Facts, Text
from obligor.validation.report.drawing import draw
from obligor.validation.report.lineage import PROTOCOLS, lineage
from obligor.validation.results import Results
from obligor.validation.training_evidence import kept_by
from obligor.validation.wording import NOTHING, listed, settings

_Section = Callable[[Dossier], Iterator[Block]]
_ModelSection = Callable[[Dossier, str, Evidence], Iterator[Block]]
_FIGURE = re.compile(r"(?:(?:[<>] ?|[+-])?[\d,.]+(?:e[+-]\d+)?%?(?: to )?){1,2}")
_LONGEST_FIGURE = 40


def validation_page(
    results: Results, portraits: Mapping[str, Portrait], source: str, facts: Mapping[str, str]
) -> str:
    if not portraits:
        raise InputError("A report needs the detail that this validation was told to leave out.")
    ranked = {each.model: portraits[each.model] for each in results.leaderboard}
    title = listed(list(ranked), 6)
    return _page(
        Dossier(
            title, source, results.data, results, ranked, results.notes, shipped=False, facts=facts
        )
    )


def model_page(model: Model, name: str | None = None) -> str:
    """From its artifact alone, so it is the same wherever the model is."""
    name, kept, origin = name or model.family, kept_by(model), model.lineage
    data, age = (kept.findings, kept.age) if kept else (None, None)
    results = None
    if isinstance(data, Results):
        own = data.leaderboard[0]
        evidence = _with_age(own.evidence, age) if own.evidence and age else own.evidence
        named = own.model_copy(update={"model": name, "evidence": evidence})
        results, data = data.model_copy(update={"leaderboard": (named,)}), data.data
    source = "its training loans"
    if origin.design_set_id:
        source = f'the design set of "{origin.portfolio}", revision {origin.design_set_revision}'
    portraits = {name: Portrait.of(model, f"the shipped fit, on {origin.rows:,} loans")}
    return _page(
        Dossier(
            name, source, data, results, portraits, model.provenance.notes, shipped=True, age=age
        )
    )


def _with_age(evidence: Evidence, age: AgeCheck) -> Evidence:
    """The rule on age binds the fit that ships, so its check stands for the measured fit's."""
    found = evidence.fairness
    warnings = [each for each in found.warnings if not found.age or each != found.age.text]
    warnings += [age.text] * (not age.passed)
    checked = found.model_copy(update={"age": age, "warnings": tuple(warnings)})
    return evidence.model_copy(update={"fairness": checked})


def _fairness(dossier: Dossier) -> Iterator[Block]:
    yield from _of_leader(fairness.fairness)(dossier)
    if dossier.age and not dossier.results:
        yield from fairness.age(dossier, dossier.leader, dossier.age)


def _of_leader(section: _ModelSection) -> _Section:
    def blocks(dossier: Dossier) -> Iterator[Block]:
        if measured := dossier.measured(dossier.leader):
            yield dossier.scope(dossier.leader)
            yield from section(dossier, dossier.leader, measured[2])

    return blocks


def _inside(dossier: Dossier) -> Iterator[Block]:
    for name, portrait in dossier.portraits.items():
        yield Text(f"{name}: {in_plain_words(portrait.content.family)}", "heading")
        if name != dossier.leader and (measured := dossier.measured(name)):
            evidence = measured[2]
            yield dossier.scope(name)
            yield summary.checklist(dossier, name)
            for section in (behaviour.grades, behaviour.reasons):
                yield from (b for b in section(dossier, name, evidence) if not isinstance(b, Plot))
            if evidence.fairness.columns:
                yield from fairness.fairness(dossier, name, evidence)
        yield Text(f"What follows is of {portrait.fit}.", "scope")
        yield from portrait.exhibits
        if not portrait.exhibits:
            yield Bullets("What was fitted", portrait.summary)
        names = tuple(each.name for each in portrait.content.characteristics)
        # The lines on single characteristics say what the exhibits show.
        brief = [line for line in portrait.summary if not line.startswith((*names, "intercept"))]
        facts = {
            "In brief": "; ".join(brief) if portrait.exhibits else "",
            "Characteristics": ", ".join(names),
            "Options": settings(portrait.content.options),
            "Model id": portrait.model_id,
        }
        yield Facts(f"About {name}", [(key, value) for key, value in facts.items() if value])


_SECTIONS: dict[str, _Section] = {
    "Summary": summary.summary,
    "Comparison of the models": performance.comparison,
    "Data quality and dropped columns": inputs.data_quality,
    "Bins, WOE and IV": inputs.bins,
    "Scorecard": inputs.scorecard,
    "Ranking and calibration": performance.ranking,
    "Cut-off": cutoff.cut_off,
    "Grades": _of_leader(behaviour.grades),
    "Stability": _of_leader(behaviour.stability),
    "Reasons": _of_leader(behaviour.reasons),
    "Fairness": _fairness,
    "Inside each model": _inside,
    "Lineage": lineage,
}


def _page(dossier: Dossier) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("obligor.validation.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_printable,
    )
    environment.globals.update(picture=_picture, figure_columns=_figure_columns, kind=_kind)
    sections = [
        (title, [(kind, list(run)) for kind, run in groupby(blocks, _kind)])
        for title, section in _SECTIONS.items()
        if (blocks := list(section(dossier)))
    ]
    results = dossier.results
    return environment.get_template("page.html").render(
        dossier=dossier,
        protocol=PROTOCOLS[results.protocol] if results else "Not measured out of sample",
        today=datetime.now(UTC).date(),
        sections=sections,
    )


def _printable(value: object) -> object:
    """Without control characters, and those that would turn the text around them backwards."""
    if type(value) is str or isinstance(value, Cell):
        return printable(value)
    return value


def _kind(block: Block) -> str:
    return "Plot" if isinstance(block, Plot) else type(block).__name__


def _picture(plot: Plot) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(draw(plot)).decode()}"


def _figure_columns(table: Table) -> list[bool]:
    """Which columns to align as numbers. The first names the rows."""

    def holds_figures(cells: Sequence[str]) -> bool:
        given = [cell for cell in cells if cell not in ("", NOTHING)]
        return any(cells) and all(len(c) < _LONGEST_FIGURE and _FIGURE.fullmatch(c) for c in given)

    columns = ([row[j] for row in table.rows] for j in range(1, len(table.header)))
    return [False, *map(holds_figures, columns)]
