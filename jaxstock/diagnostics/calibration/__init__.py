"""Test each method's intervals and risks on data simulated from the fitted stock."""
