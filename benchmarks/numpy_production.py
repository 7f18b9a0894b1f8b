"""The Schaefer model as a careful NumPy user would write it, stepped backwards for stability."""

import math

import numpy as np


def log_mean_biomass(logs: np.ndarray, catch: np.ndarray) -> tuple[np.ndarray, float]:
    """From log MSY, K and last biomass over K. Also the first biomass over K."""
    msy, k, depletion = np.exp(logs)
    r, biomass, means = 4 * msy / k, depletion * k, []
    for caught in catch[::-1]:
        f = caught / biomass
        for _ in range(100):
            crowding = r / k * biomass * math.expm1(f - r) / (f - r)
            if crowding >= 1:
                return np.full(len(catch), 50.0), 1.0
            mean = -math.log1p(-crowding) * k / r
            previous, f = f, caught / mean
            if abs(f - previous) < 1e-12 * f:
                break
        biomass *= math.exp(f - r) / (1 - crowding)
        means.append(mean)
    return np.log(means[::-1]), biomass / k


def residuals(logs: np.ndarray, catch: np.ndarray, observed: np.ndarray) -> np.ndarray:
    predicted, first = log_mean_biomass(logs, catch)
    gap = observed - predicted
    return np.append(gap - gap.mean(), max(0.0, math.log(first)))
