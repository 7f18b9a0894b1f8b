"""A surplus-production model with observation error, as in ASPIC (Prager 1994).

Start with `problem`, which has the equations. `model` has the class that users give to a fit, and
`settings` has its fields. `setup` turns those and a stock into a problem.
"""
