"""The queue of retraining jobs, and the worker that runs them."""
