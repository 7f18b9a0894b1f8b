"""Moved to `jaxstock.models.adapt.model`."""

from jaxstock.models.adapt.model import Adapt as Adapt
