"""Forecasts and risk."""
