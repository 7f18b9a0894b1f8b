"""Checks on a fit. Each changes the input and fits again."""
