"""Moved to errors.py."""

from jaxstock.models.errors import NormalErrors

__all__ = ["NormalErrors"]
