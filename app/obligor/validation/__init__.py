"""How well models, and their reasons, hold up on loans that they have not seen."""
