"""Counting decisions and outcomes; drift, back-tests and shadow models."""
