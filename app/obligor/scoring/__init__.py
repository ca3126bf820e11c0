"""A model: features, family, calibration, scale and reasons; and its artifact."""
