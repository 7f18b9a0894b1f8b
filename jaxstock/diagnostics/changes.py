"""An assessment as it would have been in an earlier year, or without an index."""

from typing import Any

import numpy as np

from jaxstock.data.biomass import BiomassStock
from jaxstock.data.options import Options
from jaxstock.data.stock import BIOLOGY, Stock
from jaxstock.data.table import Table
from jaxstock.data.yearly import Column
from jaxstock.errors import InputError
from jaxstock.inference.fit import Fit, fit_quietly

_OBSERVATIONS = ("values", "effort")


def attempt(base: Fit, change: Any) -> tuple[Fit | None, str]:
    """The fit to the model and data that ``change()`` gives, or why there is none."""
    try:
        model, data = change()
        fit = fit_quietly(model, data, like=base)
    except InputError as error:
        return None, str(error)
    return (fit, "") if fit.converged else (None, fit.warnings[0])


def peeled(fit: Fit, count: int, *, lead: bool = True) -> tuple[Any, Any]:
    """The model and data with ``count`` fewer years.

    Args:
        lead: Whatever now runs to the year after the last catch still does.
    """
    data, last = fit.data, fit.data.years[-1]
    if count > len(data.years) - 3:
        raise InputError(f"only {len(data.years)} years are assessed, too few for this peel.")

    def index_cut(index: Any) -> Any:
        ahead = lead and any(
            last + 1 in _observed_years(getattr(index, key, None)) for key in _OBSERVATIONS
        )
        tables = {key: value for key, value in index if isinstance(value, Table | Column)}
        if not isinstance(data, Stock):
            catch = {"catch": _until(index.catch, last - count, drop=True)} if index.catch else {}
            return index.replace(
                **{
                    k: _until(x, last - count + ahead, drop=k == "effort")
                    for k, x in tables.items()
                }
                | catch
            )
        return index.replace(
            **{
                key: _until(tables[key], last - count + ahead)
                for key in _OBSERVATIONS
                if key in tables
            }
        )

    indices = [index_cut(index) for index in data.indices]
    if isinstance(data, BiomassStock):
        return given_model(fit), data.replace(
            catch=data.catch and _until(data.catch, last - count, drop=True), indices=indices
        )
    biology = {
        key: _until(value, last - count + (last + 1 in _observed_years(value)), drop=True)
        for key in BIOLOGY
        if isinstance(value := getattr(data, key), Table)
    }
    return _moved(given_model(fit), last, count), data.replace(
        last_year=last - count, indices=indices, **biology
    )


def without_later_indices(data: BiomassStock, year: int) -> BiomassStock:
    """The catches stay, as do any effort that stands in for them, but not its weight."""
    years = range(data.years.start, data.years.stop + 1)

    def unweighted(index: Any) -> Any:
        weights = (
            np.ones(len(years))
            if index.observation_weights is None
            else index.observation_weights.at(years)
        )
        return index.replace(
            observation_weights=dict(zip(years, weights * (np.array(years) <= year), strict=True))
        )

    return data.replace(indices=[unweighted(index) for index in data.indices])


def without_index(fit: Fit, name: str) -> tuple[Any, Any]:
    """Its place is kept, so that nothing is compiled again. Its catch still counts."""

    def blanked(index: Any) -> Any:
        if isinstance(fit.data, BiomassStock):
            return index.replace(weight=0)
        return index.replace(**{key: _until(x, -1) for key, x in index if key in _OBSERVATIONS})

    model = given_model(fit)
    if name in getattr(model, "index_weights", ()):
        model = model.replace(index_weights=model.index_weights | {name: 0})
    indices = [blanked(index) if index.name == name else index for index in fit.data.indices]
    return _forgetting(model, fit, name), fit.data.replace(indices=indices)


def given_model(fit: Fit) -> Any:
    return fit.given_model or fit.model


def _forgetting(model: Any, fit: Fit, name: str) -> Any:
    """Without the settings of parameters that only this index has."""
    variances = fit.setup.problem.errors.variances
    if variances is None:
        return model
    others = np.array([series.fleet != name for series in fit.setup.series])
    gone = {
        x
        for x, used in zip(fit.setup.variances, others @ variances.member, strict=True)
        if not used
    }
    return model.replace(bounds={key: x for key, x in model.bounds.items() if key not in gone})


def _observed_years(values: Table | Column | None) -> list[int]:
    if values is None:
        return []
    seen = np.isfinite(values.values).reshape(len(values.years), -1).any(axis=1)
    return np.array(values.years)[seen].tolist()


def _until(values: Table | Column, year: int, *, drop: bool = False) -> Any:
    """Later years are missing, or with ``drop`` gone."""
    frame = values.to_pandas()
    frame.loc[year + 1 :] = np.nan
    frame = frame.loc[:year] if drop and year >= values.years[0] else frame
    if isinstance(values, Column):
        return frame
    return Table(frame.to_numpy(), years=frame.index, ages=values.to_dict()["ages"])


def _moved(model: Options, last: int, count: int) -> Any:
    """A span of years that would pass the peel's end keeps its distance from the end."""
    changes: dict[str, Any] = {}
    shrinkage = getattr(model, "shrinkage", None)
    end = last - count - (shrinkage.years if shrinkage else 0)
    for key, value in model:
        if key.endswith("years") and isinstance(value, tuple) and value[1] > end:
            changes[key] = (min(value[0], value[1] - count), value[1] - count)
        elif key == "stock_recruit" and value:
            changes[key] = _moved(value, last, count)
    if shrinkage and count:
        changes["shrinkage"] = shrinkage.replace(se=None)  # those given are of other years
    return model.replace(**changes)
