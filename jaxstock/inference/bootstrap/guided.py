"""Moved to jaxstock.inference.objective."""

from jaxstock.inference.objective import bfgs_update

__all__ = ["bfgs_update"]
