"""The Open Inference Protocol's tensors, as JSON or in its binary tensor data extension.

With that extension a body is JSON, whose length is in HEADER, and then each binary tensor's bytes.
"""

import json
import math
import struct
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from fastapi import Response
from pydantic import Field, SkipValidation, StrictBool, StrictInt

from obligor.api.problems import BadRequestError, TooLargeError
from obligor.documents import Document
from obligor.errors import InputError
from obligor.service.requests import MAX_ITEMS

HEADER = "Inference-Header-Content-Length"
MAX_VALUES = 4_000_000
"""About as many as the largest JSON batch can hold. In binary, a value may take only one byte."""

Datatype = Literal[
    "BOOL", "UINT8", "UINT16", "UINT32", "UINT64", "INT8", "INT16", "INT32", "INT64",
    "FP32", "FP64", "BYTES",
]  # fmt: skip
Count = Annotated[StrictInt, Field(ge=0)]

_LENGTH = struct.Struct("<I")


class TensorParameters(Document):
    binary_data_size: Count | None = None
    content_type: str | None = Field(None, description="Ignored.")


class Tensor(Document):
    """One column, with a value for each applicant."""

    name: str
    shape: list[Count] = Field(description="[N] or [N, 1].", max_length=32)
    datatype: Datatype
    parameters: TensorParameters | None = None
    data: list[SkipValidation[Any]] | None = None


class OutputParameters(Document):
    binary_data: StrictBool | None = None


class Output(NamedTuple):
    name: str
    datatype: Datatype
    values: list[Any]
    is_binary: bool


def split(body: bytes, json_length: str | None) -> tuple[bytes, bytes]:
    """A body's JSON, and the binary data after it."""
    if json_length is None:
        return body, b""
    if not (json_length.isdecimal() and len(json_length) < 12 and int(json_length) <= len(body)):
        raise BadRequestError(f"{HEADER} must be the length of the JSON that begins the body.")
    return body[: int(json_length)], body[int(json_length) :]


def read_columns(tensors: Sequence[Tensor], binary: bytes) -> list[list[object]]:
    """Each tensor's values, as they were sent. All have the same length."""
    rows, columns, start = _rows(tensors), [], 0
    for tensor in tensors:
        size = tensor.parameters.binary_data_size if tensor.parameters else None
        if size and tensor.data:
            raise _wrong(tensor, "has both data and a binary_data_size. Send one of them")
        if size:
            if start + size > len(binary):
                problem = f"has a binary_data_size that goes past the body's end. Check {HEADER}"
                raise _wrong(tensor, problem)
            values = _unpacked(tensor, binary[start : start + size], rows)
            start += size
        else:
            values = [v[0] if type(v) is list and len(v) == 1 else v for v in tensor.data or ()]
        if len(values) != rows:
            raise _wrong(tensor, f"does not have the {rows:,} values that its shape states")
        columns.append(values)
    if start != len(binary):
        raise InputError("The body has binary data that no input's binary_data_size accounts for.")
    return columns


def _rows(tensors: Sequence[Tensor]) -> int:
    name, count = Counter(tensor.name for tensor in tensors).most_common(1)[0]
    if count > 1:
        raise InputError(f'The input "{name[:100]}" stands twice. Send it once.')
    for tensor in tensors:
        if not tensor.shape or tensor.shape[1:] not in ([], [1]):
            raise _wrong(
                tensor,
                "must have the shape [N] or [N, 1], for N applicants. Send each column as an "
                "input of its own, under its name",
            )
        if tensor.shape[0] != tensors[0].shape[0]:
            first = tensors[0].name[:100]
            raise _wrong(tensor, f'is not as long as "{first}". Send one value for each applicant')
    rows = tensors[0].shape[0]
    if rows > MAX_ITEMS:
        raise InputError(f"A request may have {MAX_ITEMS:,} applicants. Split it up.")
    if rows * len(tensors) > MAX_VALUES:
        raise TooLargeError(f"A request may have {MAX_VALUES:,} values. Split it up.")
    return rows


def _dtype(datatype: Datatype) -> np.dtype[Any]:
    return np.dtype(datatype.lower().replace("fp", "float")).newbyteorder("<")


def _unpacked(tensor: Tensor, data: bytes, rows: int) -> list[object]:
    if tensor.datatype == "BYTES":
        return list(_texts(tensor, data, rows))
    if len(data) != rows * _dtype(tensor.datatype).itemsize:
        raise _wrong(tensor, "has a binary_data_size that does not fit its shape and datatype")
    values: list[object] = np.frombuffer(data, _dtype(tensor.datatype)).tolist()
    return values


def _texts(tensor: Tensor, data: bytes, rows: int) -> Iterator[str]:
    """Each text comes after its length."""
    end = 0
    try:
        for _ in range(rows):
            start = end + _LENGTH.size
            end = start + _LENGTH.unpack_from(data, end)[0]
            yield data[start:end].decode()
    except struct.error:
        end = -1
    except UnicodeDecodeError:
        raise _wrong(tensor, "holds text that is not UTF-8") from None
    if end != len(data):
        raise _wrong(tensor, f"is not {rows:,} texts, each after its length in four bytes")


def _wrong(tensor: Tensor, problem: str) -> InputError:
    return InputError(f'The input "{tensor.name[:100]}" {problem}.')


def widened(values: list[object], codes: Collection[float]) -> list[object]:
    """FP32 values as the caller wrote them: 0.3, and not 0.30000001192, which is past a bin's edge.

    What FP32 makes of one of `codes` is that code, as 1e8 is 99999999. A JSON number that FP32
    cannot hold was never rounded, and stays.
    """
    with np.errstate(over="ignore"):
        meant = {float(np.float32(code)): code for code in codes} | {code: code for code in codes}

        def as_written(value: float) -> float:
            if math.isfinite(value) and value in meant:
                return meant[value]
            return float(str(narrow)) if float(narrow := np.float32(value)) == value else value

        return [as_written(value) if type(value) is float else value for value in values]


def response(
    members: dict[str, str], outputs: Sequence[Output], headers: dict[str, str] | None
) -> Response:
    """An inference response, which has `members` beside its outputs."""
    tensors, binary = [], []
    for name, datatype, values, is_binary in outputs:
        tensor: dict[str, object] = {"name": name, "datatype": datatype, "shape": [len(values)]}
        if is_binary:
            binary.append(_packed(datatype, values))
            tensor["parameters"] = {"binary_data_size": len(binary[-1])}
        else:
            tensor["data"] = values
        tensors.append(tensor)
    text = json.dumps({**members, "outputs": tensors}, separators=(",", ":")).encode()
    if not binary:
        return Response(text, 200, headers, "application/json")
    headers = {**(headers or {}), HEADER: str(len(text))}
    return Response(b"".join([text, *binary]), 200, headers, "application/octet-stream")


def _packed(datatype: Datatype, values: list[Any]) -> bytes:
    if datatype != "BYTES":
        return np.array(values, _dtype(datatype)).tobytes()
    texts = (value.encode(errors="replace") for value in values)
    return b"".join(_LENGTH.pack(len(text)) + text for text in texts)
