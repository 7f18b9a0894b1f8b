"""Several runs' saved results side by side. Nothing is fitted or compiled."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

from jaxstock.errors import InputError


@dataclass(frozen=True, eq=False)
class Comparison:
    estimates: pd.DataFrame
    """By quantity and run."""
    timeseries: pd.DataFrame
    """By run and year."""
    converged: dict[str, bool]
    units: dict[str, dict[str, str]]


def compare(runs: Sequence[str | Path] | Mapping[str, str | Path]) -> Comparison:
    """The runs in these results folders or ``fit.nc`` files, named by their keys or paths."""
    paths = runs.values() if isinstance(runs, Mapping) else runs
    if isinstance(runs, str | Path) or not all(isinstance(path, str | Path) for path in paths):
        raise InputError(
            'give a list of results folders. Write each with js.write(js.assess(case), "folder").'
        )
    named = dict(runs) if isinstance(runs, Mapping) else _named([Path(run) for run in runs])
    if len(named) < 2:
        raise InputError("give at least two different results folders to compare.")
    estimates, series, converged, units = {}, {}, {}, {}
    for name, given in named.items():
        path = Path(given) / "fit.nc" if Path(given).is_dir() else Path(given)
        try:
            with xr.open_dataset(path, engine="h5netcdf") as saved:
                yearly = [key for key, values in saved.items() if values.dims == ("year",)]
                series[name], converged[name] = (
                    saved[yearly].to_pandas(),
                    bool(saved.attrs["converged"]),
                )
                estimates[name] = {"objective": saved.attrs["objective"]} | json.loads(
                    saved.attrs["estimates"]
                )
                units[name] = json.loads(saved.attrs["assessment"])["units"]
        except (OSError, KeyError, ValueError):
            cause = (
                "is damaged, or was not saved by jaxstock" if path.exists() else "does not exist"
            )
            raise InputError(f"{path}: {cause}. Give the results folder of a run.") from None
    table = pd.concat(
        {name: pd.Series(x, dtype=float) for name, x in estimates.items()}, axis=1, sort=False
    )
    return Comparison(
        table.rename_axis("quantity"), pd.concat(series, names=["run"]), converged, units
    )


def _named(paths: list[Path]) -> dict[str, Path]:
    short = [(path.parent if path.name == "fit.nc" else path).resolve().name for path in paths]
    return dict(
        zip(short if len(set(short)) == len(short) else map(str, paths), paths, strict=True)
    )
