"""Surplus production: a stock without ages, fitted to indices of biomass."""
