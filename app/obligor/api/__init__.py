"""HTTP: parse a request, call `service`, render the result."""
