"""Diagnostics of a fit: retrospectives, hindcasts, likelihood profiles and sensitivity checks."""
