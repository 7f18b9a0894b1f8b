"""What every model with ages shares: its state, its step and its forecast."""
