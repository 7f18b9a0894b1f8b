"""Laplace's approximation for latent states that are a Markov chain, in time linear in the years.

`banded` is its linear algebra, `marginal` the objective and its exact gradient, and `search` the
estimate. `examination` gives the covariance, and `residuals` those one step ahead.
"""
