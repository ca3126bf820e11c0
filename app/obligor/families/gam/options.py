"""The options of the GAM family."""

from pydantic import Field

from obligor.documents import Document
from obligor.families.gam.terms import Form


class Options(Document):
    penalised: bool = Field(
        True, description="False is the paper's: maximum likelihood, and no pairs."
    )
    form: Form = Field(
        "spline", description="Of every number's curve: linear, quadratic or spline."
    )
    forms: dict[str, Form] = Field(
        default_factory=dict, description="Exceptions to that, by column."
    )
    knots: int | None = Field(
        None,
        ge=2,
        le=100,
        description="Of a spline, boundaries included; 5 unpenalised, else by the data's size.",
    )
    pairs: int = Field(25, ge=0, le=100, description="Two-way tables, at most.")
    cells: int = Field(8, ge=2, le=30, description="Ranges of a number along a table's side.")
    compare: tuple[str, ...] = Field(
        (), description="Numbers on which to run the paper's comparison; three give its six models."
    )
