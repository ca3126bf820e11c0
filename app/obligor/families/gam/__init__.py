"""The generalised additive model (Kim, Moffatt and Peters, 2022)."""
