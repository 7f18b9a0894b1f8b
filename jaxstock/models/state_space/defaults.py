"""The settings that follow from a stock's data, after SAM's default configuration. No JAX."""

import numpy as np

from jaxstock.data.ages import written
from jaxstock.data.stock import Stock
from jaxstock.models.state_space.options import StateSpace
from jaxstock.models.vpa.observations import oldest_indexed_age

_TAIL = 0.25


def spelled_out(model: StateSpace, stock: Stock) -> StateSpace:
    ages, caught = stock.ages, stock.modelled_catch.values.sum(axis=0)
    unfished = model.unfished_ages
    if unfished is None:
        unfished = tuple(np.array(ages)[caught == 0].tolist())
    fished = [age for age in ages if age not in unfished]
    return model.replace(
        unfished_ages=written(unfished),
        shared_f=_oldest(model, stock, fished) if model.shared_f is None else model.shared_f,
        mean_f_ages=model.mean_f_ages or written(_main_ages(stock, fished)),
    )


def _oldest(model: StateSpace, stock: Stock, fished: list[int]) -> list[list[int] | str]:
    """Return the group of ages that share one F.

    Where no index counts an age, its catch fits a low F on many fish as well as a high F on few.
    Such ages take the F of the last that is counted, unless that is yet to be fully selected.
    """
    if len(fished) < 2:
        return []
    most_caught = stock.ages[int(np.median(stock.modelled_catch.values, axis=0).argmax())]
    first = min(max(oldest_indexed_age(stock, model.open_ended_indices), most_caught), fished[-2])
    return [written([age for age in fished if age >= first])]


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
