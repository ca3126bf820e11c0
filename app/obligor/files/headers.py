"""Column names: how they are completed and cited."""

from collections.abc import Collection, Sequence

from obligor.errors import DataError
from obligor.files.names import BLANKS, header_key


def repeats(headers: Sequence[str]) -> dict[str, str]:
    """For each position whose name an earlier column has, the position of that one."""
    first: dict[str, int] = {}
    return {
        str(position): str(first[key])
        for position, key in enumerate(map(header_key, headers))
        if key and first.setdefault(key, position) != position
    }


def name_columns(source: str, headers: Sequence[str], telling: Collection[str]) -> dict[str, str]:
    """Position -> name. A nameless or repeated column is passed over, unless it is `telling`."""
    names: dict[str, str] = {}
    taken: dict[str, int] = {}
    repeated = repeats(headers)
    for position, header in enumerate(headers):
        name = header.strip(BLANKS)
        if (not name or str(position) in repeated) and str(position) not in telling:
            continue
        name = name or f"column_{position + 1}"
        if name.startswith("^") and name.endswith("$"):  # polars would take it for a pattern.
            raise DataError(
                f'{source}: a name may not start with ^ and end with $. Rename "{name}".'
            )
        first = taken.setdefault(header_key(name), position)
        if first != position:
            raise DataError(
                f'{source}: columns {first + 1} and {position + 1} are both named "{name}", '
                "and they differ. Rename one, or pass --header-row if the names are on another row."
            )
        names[str(position)] = name
    if not names:
        raise DataError(f"{source} has no columns.")
    return names


def place(source: str, row: int, column: str) -> str:
    return f'{source}, row {row}, column "{column}"'
