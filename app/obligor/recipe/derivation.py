"""The formulas that a model needs, as its artifact keeps them."""

from obligor.documents import Document


class Derivation(Document):
    """How ratios are worked out from an applicant's columns."""

    steps: tuple[tuple[str, str], ...]
    """Names and formulas. A formula uses columns, and the steps before it."""
    special: dict[str, tuple[float, ...]]
    """The special codes of those columns, which a formula takes for missing values."""
