"""The papers' experiments, rerun on public data. docs/papers.md discusses the results."""
