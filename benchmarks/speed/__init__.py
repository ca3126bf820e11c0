"""Obligor beside its peers, on one core, and against its own budgets."""
