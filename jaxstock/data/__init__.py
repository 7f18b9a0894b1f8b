"""Immutable, validated data. Nothing here imports JAX."""
