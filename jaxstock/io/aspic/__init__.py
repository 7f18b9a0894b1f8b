"""The input and projection files of ASPIC (Prager 1994)."""
