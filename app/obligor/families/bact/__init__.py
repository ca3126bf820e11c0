"""The Bayesian Additive Classification Tree (Zhang and Härdle, 2010)."""
