"""Other tools' models as ours: a reader for each format, and the steps that make a `Model`."""
