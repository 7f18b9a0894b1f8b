"""A VPA whose last year is tuned to effort by the method of Laurec and Shepherd (1983)."""
