"""A registered model's report."""

from obligor.service.core import Service
from obligor.service.registry import versions


def model_report(service: Service, portfolio: str | None, ref: str | None) -> str:
    """One HTML page with no script: inline style, and images as data: URLs.

    It takes seconds of CPU, so a server calls it off its event loop.
    """
    from obligor.validation.report.page import model_page

    version = versions.find(service, portfolio, ref)[1]
    return model_page(service.models.trained(version), version.ref)
