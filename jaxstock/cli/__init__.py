"""The ``jaxstock`` command."""

from jaxstock.cli.commands import app

__all__ = ["app"]
