"""The networks of Qiu (2018), in NumPy and numba."""
