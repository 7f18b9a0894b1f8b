"""Read the input file of ASAP 3, NOAA's statistical catch-at-age program."""
