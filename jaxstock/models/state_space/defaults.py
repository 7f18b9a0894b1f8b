"""The settings that follow from a stock's catch, as in SAM's default configuration. No JAX."""

import numpy as np

from jaxstock.data.stock import Stock
from jaxstock.models.state_space.options import StateSpace

_TAIL = 0.25


def spelled_out(model: StateSpace, stock: Stock) -> StateSpace:
    ages, caught = stock.ages, stock.modelled_catch.values.sum(axis=0)
    unfished = model.unfished_ages
    if unfished is None:
        unfished = tuple(age for age, any_fish in zip(ages, caught, strict=True) if not any_fish)
    fished = [age for age in ages if age not in unfished]
    oldest_two = (tuple(fished[-2:]),) if len(fished) > 1 else ()
    return model.replace(
        unfished_ages=unfished,
        shared_f=oldest_two if model.shared_f is None else model.shared_f,
        mean_f_ages=model.mean_f_ages or _main_ages(stock, fished),
    )


def _main_ages(stock: Stock, fished: list[int]) -> tuple[int, ...]:
    """Without the quarter of a score at either end: log catch times catch weight, each summed."""
    catch, ages = stock.modelled_catch.values, np.array(stock.ages)
    logs = np.log(np.where(catch > 0, catch, 1.0)).sum(axis=0)
    score = logs * stock.biology("catch_weight")[:-1].sum(axis=0)
    if (score < 0).any() or not score.any():  # in units so large that the logs are negative
        score = np.sum(catch * stock.biology("catch_weight")[:-1], axis=0)
    share = score / score.sum()
    first, last = ages[np.cumsum(share) >= _TAIL][0], ages[::-1][np.cumsum(share[::-1]) >= _TAIL][0]
    main = tuple(age for age in range(first, last + 1) if age in fished)
    return main or tuple(fished or stock.ages)
