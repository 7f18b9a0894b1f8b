"""The ways in which a problem's parameters are estimated.

`base` defines the interface. `least_squares` also serves any likelihood without latent states, and
`fixed_point` serves the tuned VPA. Laplace's approximation has a package of its own beside this.
"""
