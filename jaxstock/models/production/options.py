"""Moved to `jaxstock.models.production.model`."""

from jaxstock.models.production.model import Production as Production
