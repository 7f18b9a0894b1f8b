"""The settings of a forecast, and the projection of any model that has a step."""
