"""A portfolio's past loans with their outcomes, in numbered revisions."""
