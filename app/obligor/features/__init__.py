"""Bins, WOE, transforms and selection: from clean values to what a family scores."""
