"""k nearest neighbours with an adjusted Euclidean metric (Henley and Hand, 1996)."""
