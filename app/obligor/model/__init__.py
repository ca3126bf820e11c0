"""A trained model: its answers, its reasons and its artifact."""
