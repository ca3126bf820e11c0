"""Training: from loans and a recipe to models."""
