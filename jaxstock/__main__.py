"""``python -m jaxstock``."""

from jaxstock.cli import app

app(prog_name="jaxstock")
