"""Fits and their uncertainty, for any model."""
