"""The application: its routes, its documentation, and what it starts and stops."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, closing
from functools import cache
from importlib import metadata
from typing import Any

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from obligor.api.access_log import AccessLogMiddleware
from obligor.api.guard import DirectRoutesMiddleware
from obligor.api.metrics import Metrics
from obligor.api.problems import respond
from obligor.api.routes import (
    audit,
    backups,
    console,
    decisions,
    design_set,
    health,
    inference_protocol,
    jobs,
    keys,
    models,
    monitoring,
    privacy,
    promotion,
    scoring,
)
from obligor.api.runtime import Load, Runtime, cores
from obligor.errors import ObligorError
from obligor.service.core import Service
from obligor.service.decisions.recorder import Recorder
from obligor.service.decisions.rounds import Rounds
from obligor.service.decisions.scoring import Scorer
from obligor.service.registry.refresher import Refresher
from obligor.service.settings import Settings

_ROUTES = (
    *(scoring, design_set, models, decisions, monitoring),
    *(jobs, promotion, audit, keys, privacy, backups, health, inference_protocol),
)
_TEXT = {"type": "string"}
_DESCRIPTION = """\
Post an applicant, and get a probability of default, a score, a decision and the reasons for it.
Send outcomes back, and retrain on them.

Press **Authorize** and paste an API key to try the routes. The examples fit `obligor demo`; for
your own model, `GET /models/{ref}` gives the fields. Errors are RFC 9457 problem documents.
"""


def create_app(
    settings: Settings | None = None, *, checked: bool = False, load: Load | None = None
) -> FastAPI:
    """By default, with the settings of the environment. `checked` is as for `Service`."""
    metrics = Metrics()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[dict[str, Runtime]]:
        async with AsyncExitStack() as stack:
            service = stack.enter_context(closing(Service(settings or Settings(), checked=checked)))
            recorder = await stack.enter_async_context(aclosing(Recorder(service.database)))
            refresher = stack.enter_context(closing(Refresher(service)))
            scorer = Scorer(service)
            parts = service, scorer, Rounds(scorer, cores()), recorder, refresher, metrics
            yield {"runtime": Runtime(*parts, load or Load())}

    app = FastAPIOffline(
        title="Obligor",
        version=metadata.version("obligor"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        # Its spans would hold paths and queries, and so borrowers' references.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    # `include_router` would build each route again, on the event loop, at its first request.
    routers = *(each.router for each in _ROUTES), health.probes, inference_protocol.probes
    app.router.routes += [route for each in (*routers, console.router) for route in each.routes]
    for kind in (ObligorError, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, respond)
    routed = DirectRoutesMiddleware(app.build_middleware_stack(), scoring.router.routes)
    app.middleware_stack = AccessLogMiddleware(routed, metrics)
    app.openapi = cache(lambda: _completed(FastAPI.openapi(app)))  # type: ignore[method-assign]
    return app


def _completed(document: dict[str, Any]) -> dict[str, Any]:
    """The OpenAPI document, with what the guard does and FastAPI cannot see."""
    components = document["components"]
    components["securitySchemes"] = {"ApiKey": {"type": "http", "scheme": "bearer"}}
    for operation in (each for path in document["paths"].values() for each in path.values()):
        if scope := operation.get("x-scope"):
            need = "a key of any scope" if scope == "any" else f"the scope `{scope}`"
            if other := operation.get("x-or-scope"):
                need += f" or `{other}`"
            operation["description"] += f"\n\nNeeds {need}."
        # What is not JSON is a file, of text or of bytes.
        for response in operation["responses"].values():
            for media_type, content in response.get("content", {}).items():
                is_text = media_type.startswith("text/")
                content.setdefault("schema", _TEXT if is_text else {**_TEXT, "format": "binary"})
        # An absent body counts as an empty object, which will do if no field is required.
        match operation.get("requestBody"):
            case {"content": {"application/json": {"schema": {"$ref": name}}}} as body:
                body["required"] = "required" in components["schemas"][name.rpartition("/")[2]]
    return document
