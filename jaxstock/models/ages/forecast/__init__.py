"""Forecasts and reference points of an age-structured stock.

`plan` binds the settings to a fit. It uses `assumptions` to turn them into arrays, and `statements`
and `review` to tell the reader about them. `future` is the projection itself: it takes its `inputs`
from the assessed stock, and each year applies `fishing`, by any `fleets`, and adds `recruits`.
`equilibrium` has the yield per recruit.
"""
