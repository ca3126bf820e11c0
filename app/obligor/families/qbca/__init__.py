"""Query-based classification on interval pattern structures."""
