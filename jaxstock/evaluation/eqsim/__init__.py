"""ICES's reference points, from long simulations in the closed loop with EqSim's assumptions."""
