"""The back-calculation that ADAPT and the tuned VPA share."""
