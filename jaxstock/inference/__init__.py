"""Fits and their uncertainty, for any model that follows the protocol."""
