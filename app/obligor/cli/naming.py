"""The model that a REF_OR_FILE stands for."""

from pathlib import Path
from typing import TYPE_CHECKING

from obligor.cli import options
from obligor.cli.console import note

if TYPE_CHECKING:
    from obligor.scoring.model import Model


def names_a_file(ref: str | None) -> bool:
    return ref is not None and (ref.endswith(".obligor") or "/" in ref or Path(ref).is_file())


def model_named(portfolio: str | None, ref: str | None) -> tuple[str, "Model"]:
    """An artifact file, which needs no database, or a registered model as it answers now.

    If it is frozen or has drifted, a note says so.
    """
    if ref and names_a_file(ref):
        from obligor.library import load

        model = load(ref)
        note(notice.text for notice in model.standing)
        return ref, model

    from obligor.service import maturing, standing

    with options.open_service() as service:
        catalog = maturing.settled_catalog(service, or_as_it_is=True)
        owner = catalog.portfolio(portfolio)
        version = catalog.version(owner, ref)
        model = service.shelf.current(version, catalog)
    note(notice.text for notice in standing.in_portfolio(model, catalog, owner))
    return version.ref, model
