"""From loans and a recipe to models."""
