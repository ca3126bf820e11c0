"""Loading the model that a REF_OR_FILE argument names."""

from pathlib import Path
from typing import TYPE_CHECKING

from obligor.cli import options
from obligor.cli.output import note

if TYPE_CHECKING:
    from obligor.model.model import Model


def names_a_file(ref: str | None) -> bool:
    return ref is not None and (ref.endswith(".obligor") or "/" in ref or Path(ref).is_file())


def trained_model(portfolio: str | None, ref: str | None) -> tuple[str, "Model"]:
    """The model as it was trained, for measuring: a kNN without the loans appended since."""
    from obligor.library import load
    from obligor.service.registry import versions

    if ref and names_a_file(ref):
        return ref, load(ref)
    version = versions.find(options.service(), portfolio, ref)[1]
    return version.ref, options.service().models.trained(version)


def current_model(portfolio: str | None, ref: str | None) -> tuple[str, "Model"]:
    """The model as it answers now: from an artifact file, or else from the registry.

    It prints the model's warnings, such as that its applicants have drifted.
    """
    if ref and names_a_file(ref):
        from obligor.library import load

        model = load(ref)
        note(notice.text for notice in model.model_warnings)
        return ref, model

    from obligor.service.design_set import maturity
    from obligor.service.registry import model_warnings

    catalog = maturity.settled_catalog(options.service(), or_as_it_is=True)
    owner = catalog.portfolio(portfolio)
    version = catalog.version(owner, ref)
    model = options.service().models.current(version, catalog)
    note(notice.text for notice in model_warnings.in_portfolio(model, catalog, owner))
    return version.ref, model
