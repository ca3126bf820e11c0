"""polars and pandas frames. pandas is never imported, and pyarrow is not needed."""

import sys
from typing import Any

import numpy as np
import polars as pl

from obligor.errors import DataError
from obligor.files.cells import from_series, from_values
from obligor.files.source import Block, Source, numbered


def open_frame(frame: object, name: str) -> Source:
    pandas = sys.modules.get("pandas")
    if isinstance(frame, pl.DataFrame):
        headers, columns = frame.columns, [from_series(column.alias("")) for column in frame]
    elif pandas is not None and isinstance(frame, pandas.DataFrame):
        headers = [str(header) for header in frame.columns]
        columns = [_from_pandas(column) for _, column in frame.items()]
    else:
        raise DataError(f"{name} must be a polars or pandas DataFrame, not {type(frame).__name__}.")
    cells = pl.DataFrame({str(position): column for position, column in enumerate(columns)})
    block = Block(numbered(cells, first=1), 1.0)
    return Source(name, headers, lambda: iter([block]), usual_decimal=".")


def _from_pandas(column: Any) -> pl.Series:
    if isinstance(column.dtype, np.dtype) and column.dtype in (np.float64, np.int64):
        return pl.Series(column.to_numpy(copy=True), nan_to_null=True)
    missing = np.asarray(column.isna())
    if column.dtype.name == "category" and not missing.all():
        codes = pl.Series(column.cat.codes.to_numpy()).set(pl.Series(missing), None)
        return _from_pandas(column.cat.categories.to_series()).gather(codes)
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    if isinstance(dtype, np.dtype) and dtype.kind in "iufb" and dtype.itemsize <= 8:
        values = column.to_numpy(dtype=dtype.newbyteorder("="), na_value=dtype.type(0), copy=True)
        return from_series(pl.Series(values).set(pl.Series(missing), None))
    if isinstance(dtype, np.dtype) and dtype.kind == "M":
        return from_series(pl.Series(column.to_numpy(dtype="datetime64[us]")))
    pairs = zip(column.to_list(), missing.tolist(), strict=True)
    return from_values(None if is_missing else value for value, is_missing in pairs)
