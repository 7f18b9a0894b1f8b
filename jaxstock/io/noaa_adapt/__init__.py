"""The input file of the NOAA Fisheries Toolbox's VPA/ADAPT, version 3."""
