"""The Laplace approximation for latent states that form a Markov chain.

Its cost is linear in the number of years. `banded` has the linear algebra, `marginal` the objective
and its exact gradient, and `search` the optimiser. `examination` gives the covariance, `residuals`
the one-step-ahead residuals, and `estimator` joins these into an `Estimator`.
"""
