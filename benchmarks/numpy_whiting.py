"""One replicate of the whiting bootstrap of Punt (1994), in NumPy and SciPy."""

import numpy as np
from scipy.optimize import brentq

import jaxstock as js

M, QUOTAS = 0.2, (7000, 11000, 15000)


def caught(f: np.ndarray) -> np.ndarray:
    z = f + 0.05 * M
    return np.exp(-0.95 * M) * f / z * -np.expm1(-z)


def advance(numbers: np.ndarray, f: np.ndarray, recruits: float) -> np.ndarray:
    alive = numbers * np.exp(-f - M)
    return np.array([recruits, *alive[:-2], alive[-2] + alive[-1]])


class NumpyWhiting:
    def __init__(self, fit: js.Fit, points: dict[str, float]) -> None:
        self.catch, self.weight = fit.data.modelled_catch.values, fit.data.biology("weight")[0]
        self.spread, self.f01 = fit.problem.spread, points["f0.1"]
        self.selectivity = fit.state.fishing_mortality[-1] / fit.state.fishing_mortality[-1].max()
        names = ("msy", "bmsy", "unfished_biomass")
        self.per_recruit = np.array([points[name] for name in names]) / points["alpha"]

    def sweep(self, last_f: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        catch = self.catch
        numbers, f = np.zeros_like(catch), np.zeros_like(catch)
        f[-1] = np.append(last_f, noise[-1] * last_f[-6:].mean())
        numbers[-1] = catch[-1] / caught(f[-1])
        for y in reversed(range(len(catch) - 1)):
            for a in np.flatnonzero(numbers[y + 1, 1:-1]):
                given = (numbers[y + 1, a + 1], catch[y, a])
                f[y, a] = brentq(lambda x, n, c: n * np.exp(M + x) * caught(x) - c, 0, 20, given)
            numbers[y, :-2] = numbers[y + 1, 1:-1] * np.exp(M + f[y, :-2])

            def excess(x: float, y: int = y) -> float:
                f[y, -2:] = x, noise[y] * (f[y, -7:-2].sum() + x) / 6
                numbers[y, -2:] = catch[y, -2:] / caught(f[y, -2:])
                return numbers[y, -2:] @ np.exp(-M - f[y, -2:]) - numbers[y + 1, -1]

            excess(brentq(excess, 1e-9, 20) if excess(1e-9) > 0 else 1e-9)
        return numbers, f

    def quantities(self, vector: np.ndarray) -> list[float]:
        """From one of jaxstock's replicates. The last is the last catch limit."""
        spread, shocks = self.spread, vector[18:]
        numbers, f = self.sweep(np.exp(vector[:9]), np.exp(spread.rule * shocks[:12]))
        mean = np.exp(np.log(numbers[:9, 0]).mean())
        shrunk_to, future = mean * np.exp(spread.recruitment * shocks[[12, -1]])
        for first, se in enumerate(spread.shrunk, 9):
            kept = spread.recruitment**2 / (spread.recruitment**2 + se**2)
            alive = numbers[first, 0] ** kept * shrunk_to ** (1 - kept)
            for a, y in enumerate(range(first, 12)):
                share = min(self.catch[y, a] / alive, caught(19.99))
                numbers[y, a], f[y, a] = alive, brentq(lambda x, u: caught(x) - u, 0, 20, (share,))
                alive *= np.exp(-M - f[y, a])
        s, w, now = self.selectivity, self.weight, advance(numbers[-1], f[-1], future)
        biomass = (numbers * np.exp(-0.975 * M - f / 2))[[0, 4, 11]] @ (w * s)
        msy, bmsy, k = mean * self.per_recruit
        found = [*biomass, *biomass[2] / [biomass[0], k, bmsy], bmsy, f[-1, 2:9].mean(), msy]
        found += [now * caught(x) @ w for x in (self.f01 * s, f[-1])]
        needed = [brentq(lambda x, q: now * caught(x * s) @ w - q, 0, 20, (q,)) for q in QUOTAS]
        for interim in (f[-1], *np.outer(needed, s)):
            later = advance(now, interim, future)
            found += [later * caught(x) @ w for x in (self.f01 * s, f[-1], interim)]
        return found
