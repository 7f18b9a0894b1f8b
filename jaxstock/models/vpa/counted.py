"""Moved to `jaxstock.models.vpa.observations`."""

from jaxstock.models.vpa.observations import counted as counted
