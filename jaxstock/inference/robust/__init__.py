"""Uncertainty that allows for correlated errors and drifting catchability."""
