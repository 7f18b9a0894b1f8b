"""The production model in continuous time of Pedersen and Berg (2017), which SPiCT fits."""
