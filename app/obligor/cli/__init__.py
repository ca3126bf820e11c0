"""The command line: parse, call `service`, render. Commands import their work when they run."""
