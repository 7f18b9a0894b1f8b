"""ADAPT: a virtual population analysis tuned to indices of abundance."""
