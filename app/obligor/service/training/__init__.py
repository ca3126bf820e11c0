"""Training, retraining and validating within a portfolio."""
