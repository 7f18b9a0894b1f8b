"""The Lowestoft (CEFAS, ICES) files of a stock (Darby and Flatman 1994)."""
