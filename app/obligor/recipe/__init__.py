"""The recipe, its inference from data, its formulas, and reading applicants and loans by it."""
