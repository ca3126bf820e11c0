"""The classifiers: how each is fitted, its arrays, and its compiled predictor."""
