"""Portfolios, their model versions and their champions."""
