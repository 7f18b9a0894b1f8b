"""Harvest rules tested in closed loop: management strategy evaluation."""
