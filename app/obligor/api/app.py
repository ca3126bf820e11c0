"""The application: its routes, its documentation, and what it starts and stops."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, closing
from importlib import metadata
from typing import Any

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi.openapi.utils import get_openapi
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from obligor.api.access_log import AccessLogMiddleware
from obligor.api.guard import DirectRoutesMiddleware
from obligor.api.metrics import Metrics
from obligor.api.problems import respond
from obligor.api.routes import (
    backups,
    console,
    decisions,
    design_set,
    health,
    jobs,
    keys,
    models,
    monitoring,
    privacy,
    promotion,
    scoring,
)
from obligor.api.runtime import Load, Runtime
from obligor.errors import ObligorError
from obligor.service.core import Service
from obligor.service.decisions.recorder import Recorder
from obligor.service.decisions.rounds import Rounds
from obligor.service.decisions.scoring import Scorer
from obligor.service.registry.refresher import Refresher
from obligor.service.settings import Settings

_ROUTES = (
    *(scoring, design_set, models, decisions, monitoring),
    *(jobs, promotion, keys, privacy, backups, health),
)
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
            parts = service, scorer, Rounds(scorer), recorder, refresher, metrics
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
    for module in _ROUTES:
        app.include_router(module.router)
    app.include_router(health.probes)
    app.include_router(console.router)
    for kind in (ObligorError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, respond)
    app.add_middleware(DirectRoutesMiddleware, scoring.router.routes)
    app.add_middleware(AccessLogMiddleware, metrics)
    app.openapi = lambda: _openapi(app)  # type: ignore[method-assign]
    return app


def _openapi(app: FastAPI) -> dict[str, Any]:
    if app.openapi_schema is None:
        schema = get_openapi(
            title=app.title, version=app.version, description=app.description, routes=app.routes
        )
        schema["components"]["securitySchemes"] = {"ApiKey": {"type": "http", "scheme": "bearer"}}
        for operation in (each for path in schema["paths"].values() for each in path.values()):
            if scope := operation.get("x-scope"):
                need = "a key of any scope" if scope == "any" else f"the scope `{scope}`"
                operation["description"] += f"\n\nNeeds {need}."
            _mark_optional_body(operation, schema["components"]["schemas"])
        app.openapi_schema = schema
    return app.openapi_schema


def _mark_optional_body(operation: dict[str, Any], schemas: dict[str, Any]) -> None:
    """The guard reads an absent body as an empty object, which will do if no field is required."""
    body = operation.get("requestBody", {})
    named = body.get("content", {}).get("application/json", {}).get("schema", {}).get("$ref")
    if named:
        body["required"] = bool(schemas[named.rpartition("/")[2]].get("required"))
