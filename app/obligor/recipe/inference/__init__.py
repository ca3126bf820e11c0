"""Inferring from the data what a recipe leaves unsaid. docs/inference.md gives the rules."""
