"""The Open Inference Protocol under /v2. A portfolio is a model, and each column an input tensor.

Tensors become the items of a batch, which `scoring.answer` scores and records as any other.
"""

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, TypeVar

from anyio import to_thread
from fastapi import APIRouter, Path, Request, Response
from pydantic import Field, StrictBool

from obligor.api import bodies, examples, tensors
from obligor.api.guard import LARGE_BODY, GuardedRoute, NamedRoute, RouteOptions, caller_of, needs
from obligor.api.problems import BadRequestError, documented
from obligor.api.routes import health, scoring
from obligor.api.runtime import runtime_of
from obligor.api.tensors import Count, Datatype, Output, OutputParameters, Tensor
from obligor.documents import Document
from obligor.errors import GoneError, InputError
from obligor.model.model import Model
from obligor.recipe.applicants import MAX_KEYS
from obligor.recipe.recipe import Recipe
from obligor.service.decisions.scoring import Target
from obligor.service.requests import Item, ScoreOptions, each_validated, validated

T = TypeVar("T")

OUTPUTS: dict[str, Datatype] = {
    "pd": "FP64",
    "score": "INT64",
    **dict.fromkeys(("decision", "decision_id", "reasons", "grade", "warnings"), "BYTES"),
    **dict.fromkeys(("answer", "error", "model"), "BYTES"),
}
_ON_REQUEST = ("answer", "error", "model")
_ITEM_FIELDS = ("reference", "date")
_MODEL, _VERSION = "/models/{name}", "/models/{name}/versions/{version}"

Name = Annotated[str, Path(description="A portfolio.", examples=["default"])]


class TensorRoute(GuardedRoute):
    """Its body may have binary data after the JSON."""

    async def _content(self, request: Request, body: bytes) -> object:
        if bodies.header(request.scope, b"content-encoding") not in (None, "identity"):
            raise BadRequestError("The body may not be compressed.")
        length = bodies.header(request.scope, tensors.HEADER.lower().encode())
        try:
            text, request.scope["binary"] = tensors.split(body, length)
            return await bodies.parsed(text)
        except BadRequestError:
            # tritonclient leaves the length in its caller's headers, and so sends it again with a
            # later body that is all JSON.
            if length is None or not body.endswith(b"}"):
                raise
            request.scope["binary"] = b""
            return await bodies.parsed(body)


probes = APIRouter(prefix="/v2", tags=["Open Inference Protocol"], route_class=NamedRoute)
router = APIRouter(prefix="/v2", tags=probes.tags, route_class=TensorRoute)


class Parameters(Document):
    """`explain`, `record` and `min_revision` are as for POST /score."""

    explain: StrictBool = True
    record: StrictBool = True
    min_revision: Count | None = None
    binary_data_output: StrictBool = False
    content_type: str | None = Field(None, description="Ignored.")
    priority: int | None = Field(None, description="Ignored.")
    timeout: int | None = Field(None, description="Ignored.")


class RequestedOutput(Document):
    name: str
    parameters: OutputParameters | None = None


class InferenceRequest(Document):
    id: str | None = Field(None, max_length=1_000, description="It is sent back, and not stored.")
    model_name: str | None = Field(None, description="Ignored: the path names the model.")
    parameters: Parameters | None = None
    inputs: list[Tensor] = Field(min_length=1, max_length=MAX_KEYS)
    outputs: list[RequestedOutput] | None = Field(None, max_length=len(OUTPUTS))


@dataclass(frozen=True)
class InferenceResponse:
    model_name: str
    model_version: str
    outputs: list[Tensor]
    id: str | None = None


@dataclass(frozen=True)
class ServerMetadata:
    name: str
    version: str
    extensions: list[str]


@dataclass(frozen=True)
class TensorMetadata:
    name: str
    datatype: Datatype
    shape: tuple[int] = (-1,)


@dataclass(frozen=True)
class ModelMetadata:
    name: str
    versions: list[str]
    platform: str
    inputs: list[TensorMetadata]
    outputs: list[TensorMetadata]


@dataclass(frozen=True)
class ModelReady:
    name: str
    ready: Literal[True] = True


def _as_errors(problems: dict[int | str, dict[str, Any]]) -> dict[int | str, dict[str, Any]]:
    """The same statuses, for the API docs, with the protocol's error object."""
    schema = {"type": "object", "properties": {"error": {"type": "string"}}, "required": ["error"]}
    content = {"application/json": {"schema": schema}}
    return {status: {**each, "content": content} for status, each in problems.items()}


def _terms(terms: RouteOptions, *, versioned: bool = False) -> RouteOptions:
    if versioned:
        about = "family:version, a family's newest, or a model_id."
        version = {"name": "version", "in": "path", "required": True, "description": about}
        listed = terms["openapi_extra"].setdefault("parameters", [])
        listed.append({**version, "schema": {"type": "string"}})
    return {**terms, "responses": _as_errors(terms["responses"])}


@probes.head("/health/live", include_in_schema=False)
@probes.get("/health/live")
async def server_live() -> dict[str, bool]:
    """The process answers."""
    return {"live": True}


@probes.head("/health/ready", include_in_schema=False)
@probes.get("/health/ready", responses=_as_errors(documented(503)))
def server_ready(request: Request) -> dict[str, bool]:
    """The database answers, and every champion is loaded and compiled."""
    health.ready(request)
    return {"ready": True}


@router.get("", **_terms(needs("any")))
async def server_metadata(request: Request) -> ServerMetadata:
    """The server's name and version, and the protocol's extensions that it has."""
    return ServerMetadata("obligor", request.app.version, ["binary_tensor_data"])


@router.get(
    f"{_VERSION}/ready", name="version_ready", **_terms(needs("score", 404), versioned=True)
)
@router.get(f"{_MODEL}/ready", **_terms(needs("score", 404)))
async def model_ready(request: Request, name: Name) -> ModelReady:
    """The portfolio's champion, or the version that is named, is loaded."""
    await _models(request, _options(request, Parameters()))
    return ModelReady(name)


@router.get(_VERSION, name="version_metadata", **_terms(needs("score", 404), versioned=True))
@router.get(_MODEL, **_terms(needs("score", 404)))
async def model_metadata(request: Request, name: Name) -> ModelMetadata:
    """The inputs and outputs, and the versions that this key may ask."""
    target, models = await _models(request, _options(request, Parameters()))
    reachable = [target.version]
    if caller_of(request).may("score-any"):
        reachable = target.catalog.live_versions(target.portfolio)
    datatypes: dict[str, Datatype] = {}
    for model in models:
        recipe = model.recipe
        used = {*model.reader.fields, *recipe.fields_of((*recipe.candidates, *recipe.filtered_on))}
        for column, rule in recipe.columns.items():
            if rule.type == "number" and not rule.special_words and column in used:
                datatypes.setdefault(column, "FP64")
            elif column in used:
                datatypes[column] = "BYTES"
    inputs = [TensorMetadata(*each) for each in datatypes.items()]
    outputs = [TensorMetadata(*each) for each in OUTPUTS.items()]
    return ModelMetadata(name, [each.ref for each in reachable], "obligor", inputs, outputs)


@router.post(
    f"{_VERSION}/infer",
    name="infer_by_version",
    response_model=InferenceResponse,
    **_terms(scoring.terms(LARGE_BODY), versioned=True),
)
@router.post(
    f"{_MODEL}/infer", response_model=InferenceResponse, **_terms(scoring.terms(LARGE_BODY))
)
async def infer(
    request: Request, name: Name, body: Annotated[InferenceRequest, examples.INFER]
) -> Response:
    """Up to 10,000 applicants. A faulty one fails them all, unless you ask for `error`."""
    options, wanted = _options(request, body.parameters or Parameters()), _wanted(body)
    all_or_none, binary = "error" not in wanted, request.scope["binary"]
    target, models = await _models(request, options)

    async def run(work: Callable[[], T]) -> T:
        if body.inputs[0].shape[:1] == [1]:
            return work()
        return await to_thread.run_sync(work, limiter=runtime_of(request).batches)

    items = await run(partial(_items_by_arm, body.inputs, binary, target, models))
    # What a retry must repeat. The id is no part of it, since clients make one up for each call.
    sent = [request.scope["content"]["inputs"], hashlib.sha256(binary).hexdigest()]
    request.scope["content"] = [options.model_dump(exclude_defaults=True), all_or_none, *sent]
    results, headers = await scoring.answer(request, options, items, all_or_none=all_or_none)

    def respond() -> Response:
        rows = [_row(each, all_or_none=all_or_none) for each in results]
        answering = sorted({row["model"] for row in rows if "model" in row})
        version = ",".join(answering) or target.version.ref
        members = {"model_name": name, "model_version": version}
        outputs = [
            Output(output, OUTPUTS[output], [_value(row, output) for row in rows], is_binary)
            for output, is_binary in wanted.items()
        ]
        return tensors.response(members | ({"id": body.id} if body.id else {}), outputs, headers)

    return await run(respond)


def _options(request: Request, parameters: Parameters) -> ScoreOptions:
    path = request.path_params
    given = parameters.model_dump(include=set(ScoreOptions.model_fields))
    return validated(
        ScoreOptions, {**given, "portfolio": path["name"], "model": path.get("version")}
    )


async def _models(request: Request, options: ScoreOptions) -> tuple[Target, list[Model]]:
    """The model that answers and, in a trial, the challenger."""
    runtime = runtime_of(request)
    target = Target.of(await runtime.catalog(), caller_of(request), options)
    cache = runtime.service.models
    return target, [
        cache.if_loaded(each) or await to_thread.run_sync(cache.trained, each)
        for each in (target.version, target.challenger)
        if each
    ]


def _wanted(body: InferenceRequest) -> dict[str, bool]:
    """The outputs to send, and for each whether it is to be binary."""
    is_binary = bool(body.parameters and body.parameters.binary_data_output)
    wanted = {}
    for each in body.outputs or ():
        if each.name not in OUTPUTS:
            known = ", ".join(OUTPUTS)
            raise InputError(f'There is no output "{each.name[:100]}". There are: {known}.')
        own = each.parameters.binary_data if each.parameters else None
        wanted[each.name] = is_binary if own is None else own
    return wanted or {name: is_binary for name in OUTPUTS if name not in _ON_REQUEST}


def _items_by_arm(
    inputs: list[Tensor], binary: bytes, target: Target, models: list[Model]
) -> list[Item | InputError]:
    """Each row, as the recipe of the model that will answer it reads the tensors."""
    readings = zip(*(_items(inputs, binary, each.recipe) for each in models), strict=True)
    return [row[target.arm(row[0]).version is not target.version] for row in readings]


def _items(inputs: list[Tensor], binary: bytes, recipe: Recipe) -> list[Item | InputError]:
    """The inputs `reference` and `date` are the item's own, unless the recipe has such columns."""
    sent = zip(inputs, tensors.read_columns(inputs, binary), strict=True)
    columns = {tensor.name: _cells(tensor, values, recipe) for tensor, values in sent}
    own = [name for name in _ITEM_FIELDS if name in columns and name not in recipe.columns]
    items = []
    for values in zip(*columns.values(), strict=True):
        applicant = dict(zip(columns, values, strict=True))
        items.append({name: applicant.pop(name) for name in own} | {"applicant": applicant})
    return each_validated(Item, items)


def _cells(tensor: Tensor, values: list[object], recipe: Recipe) -> list[object]:
    """A tensor has no null, so NaN and empty text are missing values. Clients write NaN as "nan"
    among texts, which is left to the recipe only where it could be a category."""
    rule = recipe.columns.get(tensor.name)
    if tensor.datatype == "FP32":
        codes = [*rule.special_codes, *recipe.missing_numbers(tensor.name)] if rule else []
        values = tensors.widened(values, codes)
    missing = ("",) if rule and rule.type == "category" else ("", "nan")
    return [None if v in missing or (type(v) is float and math.isnan(v)) else v for v in values]


def _row(result: scoring.Result, *, all_or_none: bool) -> dict[str, Any]:
    """One applicant's outputs by name. One that was not scored has only its `error`."""
    if isinstance(result, bytes):
        return {**json.loads(result), "answer": result.decode()}
    if all_or_none:  # Only a retry gets here, after an erasure.
        raise GoneError(str(result["detail"]))
    return {"error": result["detail"], "pd": None, "score": 0}


def _value(row: dict[str, Any], output: str) -> object:
    if OUTPUTS[output] != "BYTES":
        return row[output]
    value = row.get(output)
    return json.dumps(value, separators=(",", ":")) if isinstance(value, list) else value or ""
