"""A package, so that its tests share one installation, one server and one browser."""
