"""Small ASAP input files of a simulated stock, with any of its items changed."""

from pathlib import Path

import numpy as np

from jaxstock.io.asap.file import AsapFile
from tests import numpy_asap

FIRST_YEAR, N_YEARS, N_AGES = 2001, 16, 5
YEARS, AGES = np.arange(N_YEARS) + FIRST_YEAR, np.arange(N_AGES) + 1
NAMES = "#$trawl\n#$line\n#$spring\n#$old survey\n#$autumn\n"


def selectivity(starts, phases=1, weight=0, cv=0.5):
    """Return a table of selectivity, whose rows for the other forms hold nonsense."""
    table = np.full((N_AGES + 6, 4), -9.0)
    rows = {N_AGES: slice(N_AGES), 2: slice(-6, -4), 4: slice(-4, None)}[len(starts)]
    table[rows] = np.column_stack(np.broadcast_arrays(starts, phases, weight, cv))
    return table


def usual_items():
    """Return a file's items in order: two fleets, three blocks, and two of three indices."""
    by_year = np.ones((N_YEARS, 1))
    weight = 3 * (1 - np.exp(-0.4 * AGES)) ** 3 * np.linspace(1.1, 0.9, N_YEARS)[:, None]
    released = np.array([[0.6, 0.3, 0.1, 0.05, 0.05], [0] * N_AGES])[:, None] * by_year
    items = {
        "dimensions": [N_YEARS, FIRST_YEAR, N_AGES, 2, 3, 3],
        "m": np.linspace(0.35, 0.2, N_AGES) * np.linspace(0.9, 1.1, N_YEARS)[:, None],
        "fecundity": 0,
        "spawning_time": 0.25,
        "maturity": [0.1, 0.4, 0.9, 1, 1] * by_year,
        "n_weights": 3,
        "weights": [1.2 * weight, 0.7 * weight, weight],
        "pointers": [1, 2, 3, 2, 1, 2, 3, 3],
        "blocks": [1 + (YEARS > 2008), np.full(N_YEARS, 3)],
        "block_forms": [1, 2, 2],
        "block_settings": [
            selectivity([0.2, 0.6, 1, 0.9, 0.8], [1, 1, -1, 1, 1]),
            selectivity([2, 0.5]),
            selectivity([3, 0.6]),
        ],
        "fleet_ages": [[1, 1], [N_AGES, N_AGES]],
        "f_ages": [3, 4],
        "f_weighting": 1,
        "constants": 0,
        "release_mortality": [0.8, 0],
        "catch": np.zeros((2, N_YEARS, N_AGES + 1)),
        "discards": np.zeros((2, N_YEARS, N_AGES + 1)),
        "released": released,
        "index_units": [2, 0, 2],
        "composition_units": [2, 0, 2],
        "index_weight_tables": [3, 0, 1],
        "months": [4, -99, 10.5],
        "linked": [-1, 7, -1],
        "index_forms": [1, 0, 2],
        "index_ages": [[1, 0, 1], [N_AGES, 0, N_AGES]],
        "fits_composition": [1, 1, 1],
        "uses_index": [1, 0, 1],
        "index_settings": [
            selectivity([0.6, 1, 0.9, 0.8, 0.7], [1, -1, 1, 1, 1]),
            selectivity([-1, -1]),
            selectivity([1.5, 0.5]),
        ],
        "index_data": np.full((3, N_YEARS, N_AGES + 4), -999.0),
        "phases": [1, 2, 3, 2, 1, -1, 1, -1],
        "recruitment_cv": 0.6 * by_year,
        "index_weights": [1, 1, 1],
        "catch_weights": [1, 1],
        "discard_weights": [1, 0],
        "catch_cv": [0.05, 0.1] * by_year,
        "discard_cv": [0.2, 0] * by_year,
        "catch_sizes": [120, 60.5] * by_year,
        "discard_sizes": [40, 0] * by_year,
        "first_f_penalty": [[0, 0], [0.9, 0.9]],
        "f_step_penalty": [[0, 0], [0.9, 0.9]],
        "first_numbers_penalty": [0, 0.9],
        "recruitment_weight": 1,
        "q_penalty": [[0, 0, 0], [0.9, 0.9, 0.9]],
        "q_step_penalty": [[1, 1, 1], [0.9, 0.9, 0.9]],
        "steepness_penalty": [0, 0.9],
        "scaler_penalty": [0, 0.9],
        "first_numbers_target": 1,
        "first_numbers": [9000, 5000, 3000, 1500, 1200],
        "first_f": [0.3, 0.15],
        "q": [0.001, -1, 0.002],
        "scaler_flag": 1,
        "scaler": 9000,
        "steepness": 1,
        "max_f": 5,
        "ignore_starts": 0,
        "project": 0,
        "directed": [1, 1],
        "final_year": YEARS[-1] + 1,
        "projection": [[YEARS[-1] + 1, -1, 4, -99, 1]],
        "mcmc": [0, 1, 1000, 200, 5],
        "agepro": [2, FIRST_YEAR, YEARS[-1], 1],
        "check": -23456,
    }
    return {name: np.array(values, float) for name, values in items.items()}


def text_of(items, names=NAMES):
    lines = ["# ASAP VERSION 3.0", "# A simulated stock"]
    for name, values in items.items():
        rows = np.reshape(values, (-1, np.shape(values)[-1] if np.ndim(values) else 1))
        lines += [f"# {name}", *("  ".join(f"{x:.8g}" for x in row) for row in rows)]
    return "\n".join(lines) + "\n" + names


def simulated(seed=1, **changes):
    """Return a file's items, with data from a stock that has its starts and selectivities."""
    items, rng = usual_items(), np.random.default_rng(seed)
    items |= {name: np.array(values, float) for name, values in changes.items()}
    items["index_data"][[0, 2], :, :3] = np.column_stack([YEARS, *np.ones((2, N_YEARS))])
    file = AsapFile(text_of(items), Path("simulated.dat"))
    truth = numpy_asap.starts(file)
    truth.log_f += np.cumsum(rng.normal(0, 0.12, truth.log_f.shape), axis=1)
    truth.deviations = rng.normal(0, 0.4, N_YEARS)
    stock = numpy_asap.population(file, truth)

    def sampled(at_age, weight, ages, cv):
        at_age = at_age * ((ages[0] <= AGES) & (ages[1] >= AGES))
        total = np.sum(at_age * weight, axis=1) * rng.lognormal(0, cv, N_YEARS)
        return total, [rng.multinomial(100, x / x.sum()) if x.any() else x for x in at_age]

    for fleet in range(2):
        for part, (key, at_age) in enumerate(
            {"catch": stock.landings, "discards": stock.discards}.items()
        ):
            weight = items["weights"][int(items["pointers"][2 * fleet + part]) - 1]
            total, counts = sampled(at_age[fleet], weight, items["fleet_ages"][:, fleet], 0.05)
            items[key][fleet] = np.column_stack([counts, total])
    for i in (0, 2):
        table = items["weights"][int(items["index_weight_tables"][i]) - 1]
        of_total, of_ages = (
            table if items[x][i] == 1 else 1 for x in ("index_units", "composition_units")
        )
        at_age = numpy_asap.surveyed(file, truth, stock, i) * of_ages * items["q"][i]
        total, counts = sampled(at_age, of_total / of_ages, items["index_ages"][:, i], 0.2)
        cv, sizes = rng.uniform(0.15, 0.3, N_YEARS), np.full(N_YEARS, 50)
        items["index_data"][i] = np.column_stack([YEARS, total, cv, counts, sizes])
    items["index_data"][2, :3, 1:] = -999
    return items


def write(folder, items=None, name="STOCK 1.DAT"):
    path = folder / name
    path.write_text(text_of(simulated() if items is None else items))
    return path
