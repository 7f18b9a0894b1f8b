"""Moved to `jaxstock.models.tuned.model`."""

from jaxstock.models.tuned.model import Shrinkage as Shrinkage
from jaxstock.models.tuned.model import TunedVpa as TunedVpa
