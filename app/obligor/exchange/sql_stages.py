"""A query as a chain of stages, each of which selects from the one before.

Each stage is a materialised table expression. Were they merged, the database would copy each
expression into every place that uses it, and the copies would multiply from stage to stage.
"""

from collections.abc import Sequence

from obligor.exchange.sql_text import comment, identifier


class Stages:
    """A query under construction.

    Users' column names appear only in the first and last stages, so they cannot clash with aliases.
    """

    def __init__(self, table: str, keep: Sequence[str]) -> None:
        self._source = f"{'.'.join(map(identifier, table.split('.')))} AS a"
        self._stages: list[str] = []
        self._carried: list[str] = []
        self.kept = {f"keep_{i}": f"a.{identifier(name)}" for i, name in enumerate(keep, 1)}
        self.labels: dict[str, str] = {}
        """For an alias, the comment that stands above its expression."""

    def add(
        self, purpose: str, columns: dict[str, str], *, only: Sequence[str] | None = None
    ) -> None:
        """Add a stage that computes `columns` and passes on the earlier ones.

        With `only`, it passes on just those and the columns that the user asked to keep.
        """
        carried = [
            name
            for name in self._carried
            if name not in columns and (only is None or name in only or name in self.kept)
        ]
        lines = [", ".join(carried)] if carried else []
        for name, expression in columns.items():
            label = f"{comment(self.labels[name])}\n    " if name in self.labels else ""
            lines.append(f"{label}{expression} AS {name}")
        name, listing = f"obligor_{len(self._stages) + 1}", ",\n    ".join(lines)
        self._stages.append(
            f"{comment(purpose)}\n{name} AS MATERIALIZED (\n"
            f"  SELECT\n    {listing}\n  FROM {self._source}\n)"
        )
        self._source, self._carried = name, [*carried, *columns]

    def select(self, columns: Sequence[str]) -> str:
        stages, listing = ",\n".join(self._stages), ",\n    ".join(columns)
        return f"WITH\n{stages}\nSELECT\n    {listing}\nFROM {self._source};"
