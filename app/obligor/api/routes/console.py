"""The console's files. They hold no data, so they need no key; docs/console.md describes it."""

import mimetypes

from fastapi import APIRouter, Request, Response
from starlette.staticfiles import StaticFiles

router = APIRouter(include_in_schema=False)

POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "frame-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
REPORT_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'self'"
)
"""A report has inline style and no script, so it is shown in a frame with a policy of its own."""

_FILES = StaticFiles(packages=[("obligor.api", "console")])
mimetypes.add_type("text/javascript", ".js")  # Windows may have it registered as plain text.


@router.api_route("/", methods=["GET", "HEAD"])
async def home(request: Request) -> Response:
    return await asset(request, "index.html")


@router.get("/console/{name:path}")
async def asset(request: Request, name: str) -> Response:
    response = await _FILES.get_response(name, request.scope)
    response.headers.update(
        {
            "Content-Security-Policy": REPORT_POLICY if name == "frame.html" else POLICY,
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "no-referrer",
            "Cache-Control": "no-cache",
        }
    )
    return response
