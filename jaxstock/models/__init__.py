"""The base classes of a model, and the built-in models. No solver, file or plot."""
