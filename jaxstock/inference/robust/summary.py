"""Moved to jaxstock.inference.robust.estimate."""

from jaxstock.inference.robust.estimate import in_words

__all__ = ["in_words"]
