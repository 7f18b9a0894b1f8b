"""The bootstraps that keep correlation between residuals."""

import jax
import numpy as np
import pytest

from jaxstock.inference.bootstrap.resampling import resampler


def errors(fit, resampling):
    """By replicate, year and series, with the fit's own residuals; NaN where there is none."""
    source = resampler(fit, 1, resampling, inflate=False)
    draws = jax.jit(jax.vmap(source.draw))(np.arange(200))
    predicted = np.where(fit.precision > 0, fit.predicted, np.nan)
    draws = np.pad(draws, ((0, 0), (len(predicted) - draws.shape[1], 0), (0, 0)))
    return draws - predicted, fit.observations.values - predicted


def donors(drawn, own):
    """By replicate and observed year: the year whose residuals match the most series."""
    years = ~np.isnan(own).all(axis=1)
    matches = np.isclose(drawn[:, years, None], own[years]).sum(axis=-1)
    shared = (~np.isnan(own[years, None] + own[years])).sum(axis=-1)
    return matches.argmax(axis=-1), (matches == shared).any(axis=-1)


def test_the_wild_bootstrap_gives_each_year_one_sign(blackfin_fit):
    drawn, own = errors(blackfin_fit, "wild")
    signs = (drawn / own)[:, ~np.isnan(own).all(axis=1)]
    np.testing.assert_allclose(np.abs(np.nanmean(signs, axis=2)), 1)
    assert abs(np.nanmean(signs)) < 0.05


@pytest.mark.parametrize(("resampling", "consecutive"), [("year", 1 / 20), ("year-block", 0.7)])
def test_whole_years_are_drawn_singly_or_in_blocks(blackfin_fit, resampling, consecutive):
    drawn, own = errors(blackfin_fit, resampling)
    years, whole = donors(drawn, own)
    count = years.shape[1]
    assert whole.all()
    assert np.mean(np.diff(years) % count == 1) == pytest.approx(consecutive, abs=0.03)
    assert np.bincount(years.ravel()).min() > 150
    for series, residuals in zip(drawn.T, own.T, strict=True):
        pool, values = (np.round(x[~np.isnan(x)], 9) for x in (residuals, series))
        assert np.isin(values, pool).all()
