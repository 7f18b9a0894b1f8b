"""Bayesian fits: priors, the NumPyro model, its samplers, and their results."""
