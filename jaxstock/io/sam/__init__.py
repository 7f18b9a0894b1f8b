"""SAM's ``model.cfg``, with the Lowestoft files beside it."""
