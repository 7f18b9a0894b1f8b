"""Forecasts and reference points of an age-structured stock."""
