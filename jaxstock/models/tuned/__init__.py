"""The ad hoc tuned VPA of Punt (1994). `problem` has its equations, and `model` its settings."""
