"""Moved to jaxstock.inference.bootstrap.search."""

from jaxstock.inference.bootstrap.search import marquardt_step

__all__ = ["marquardt_step"]
