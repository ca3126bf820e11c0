"""Erasing a borrower, and deleting decisions that are past their retention."""
