"""ADAPT: a virtual population analysis tuned to indices of abundance (Gavaris 1988).

Start with `problem`, which has the equations. `model` has the class that users give to a fit, and
`settings` has its fields. `setup` turns those and a stock into a problem, with the help of
`parameters`, `indices` and `penalties`.
"""
