"""Test each method's limits and risks on data simulated from the fitted stock."""
