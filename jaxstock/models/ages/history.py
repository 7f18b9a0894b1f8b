"""Moved to `jaxstock.models.ages.state`."""

from jaxstock.models.ages.state import History as History
from jaxstock.models.ages.state import spawning_of as spawning_of
from jaxstock.models.ages.state import ssb_needs_f as ssb_needs_f
