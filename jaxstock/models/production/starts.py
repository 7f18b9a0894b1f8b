"""Starting values: stocks of many kinds, each just large enough to have given the catches."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Starts(NamedTuple):
    """One value per start."""

    msy: NDArray
    k: NDArray
    b1_over_k: NDArray
    bmsy_over_k: NDArray
    biomass: NDArray
    """By year and start."""


def exponent_of(bmsy_over_k: NDArray | float) -> NDArray:
    """Invert ``Bmsy/K = n**(1 / (1 - n))`` by bisection on ``ln n``."""
    low, high = np.full(np.shape(bmsy_over_k), -7.0), np.full(np.shape(bmsy_over_k), 6.0)
    for _ in range(60):
        middle = (low + high) / 2
        too_low = np.exp(-middle / np.expm1(middle + 1e-300)) < bmsy_over_k
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return np.exp(low)


def draw_starts(
    catch: NDArray, ranges: dict[str, tuple[float, float]], count: int, seed: int
) -> Starts:
    """A Latin hypercube of Fmsy, shape, and first and last depletion, within ``ranges``.

    Each then gets the MSY at which a rough model goes from that first depletion to that last.
    """
    rng = np.random.default_rng(seed)

    def spread(name: str, low: float, high: float) -> NDArray:
        low, high = np.clip([low, high], *ranges.get(name, (low, high)))
        return low * (high / low) ** ((rng.permutation(count) + rng.random(count)) / count)

    fmsy, first = spread("fmsy", 0.02, 0.7), spread("b1_over_k", 0.15, 1.1)
    shape, last = spread("bmsy_over_k", 0.25, 0.65), spread("final_b_over_k", 0.08, 0.9)
    exponent = exponent_of(shape)

    def run(msy: NDArray) -> tuple[NDArray, NDArray]:
        k = np.clip(msy / fmsy / shape, *ranges.get("k", (0, np.inf)))
        return k, _rough_biomass(catch, msy, k, first, shape, exponent)

    low, high = (np.full(count, end) for end in ranges["msy"])
    for _ in range(40):
        middle = np.sqrt(low * high)
        k, biomass = run(middle)
        too_low = biomass[-1] < last * k
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    k, biomass = run(high)
    return Starts(high, k, first, shape, biomass)


def _rough_biomass(
    catch: NDArray, msy: NDArray, k: NDArray, first: NDArray, shape: NDArray, exponent: NDArray
) -> NDArray:
    power = np.where(np.abs(exponent - 1) < 1e-6, 1e-6, exponent - 1)
    rate = np.minimum(exponent * msy / (shape * k), 3.0)
    depletion = [first]
    for caught in catch:
        x = depletion[-1]
        for _ in range(2):
            x = np.clip(x + (rate * x * (1 - x**power) / power - caught / k) / 2, 1e-4, 2.0)
        depletion.append(np.where(depletion[-1] <= 1e-4, 1e-4, x))
    return k * np.array(depletion)
