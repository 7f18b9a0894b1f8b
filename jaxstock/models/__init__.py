"""The model protocol, and the models. No solver, file or plot."""
