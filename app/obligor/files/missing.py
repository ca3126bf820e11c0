"""The usual spellings of a missing value, in lower case.

"none" is absent because it is a real category, and "-" because accountants write it for zero.
"""

MISSING_VALUES: frozenset[str] = frozenset(
    {"", ".", "?"}
    | {"na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan"}
    | {"null", "(null)", "<null>", "[null]", "#null!", r"\n"}
)
