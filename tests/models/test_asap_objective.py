"""The catch-at-age model of an ASAP file, against ASAP's objective in plain NumPy."""

from copy import deepcopy
from itertools import chain

import numpy as np
import pytest

import jaxstock as js
from jaxstock.io.asap.file import AsapFile
from tests import asap_files, numpy_asap
from tests.asap_files import N_YEARS, selectivity

BY_YEAR = np.ones((N_YEARS, 1))


def every_penalty():
    """The constants, a curve, and a prior or a penalty on everything."""
    items = asap_files.simulated(
        constants=1,
        phases=[1, 2, 3, 2, 1, 4, 1, 5],
        blocks=[1 + (asap_files.YEARS > 2008), np.full(N_YEARS, 2)],
        block_forms=[1, 3, 2],
        block_settings=[
            selectivity([0.2, 0.6, 1, 0.9, 0.8], [1, 1, -1, 1, 1], [0.5, 1, 1, 0, 2], 0.4),
            selectivity([2, 0.5, 4.5, 1], [1, 1, 1, -1], 1, [0.3, 0.3, 0.2, 0]),
            selectivity([3, 0.6], 1, 2, -1),  # which no fleet uses
        ],
        index_settings=[
            selectivity([0.6, 1, 0.9, 0.8, 0.7], [1, -1, 1, 1, 1], 0.5),
            selectivity([-1, -1], 1, 1),
            selectivity([1.5, 0.5], 1, 1, 0.3),
        ],
        index_ages=[[1, 0, 1], [4, 0, 5]],
        linked=[-1, 7, 2],
        recruitment_cv=np.linspace(0.4, 0.8, N_YEARS)[:, None],
        recruitment_weight=0.5,
        first_f_penalty=[[1, 0.5], [0.3, 0.6]],
        f_step_penalty=[[0.5, 1], [0.4, 0.2]],
        first_numbers_penalty=[0.5, 0.6],
        q_penalty=[[1, 1, 0.5], [0.3, 0.9, 0.5]],
        q_step_penalty=[[1, 1, 2], [0.05, 0.9, 0.1]],
        steepness_penalty=[1, 0.2],
        scaler_penalty=[0.5, 0.7],
        steepness=0.7,
        scaler_flag=0,
        scaler=30000,
        catch_weights=[0.5, 2],
        index_weights=[0.5, 1, 1],
        discard_weights=[2, 1],
        discard_sizes=[40, 7.5] * BY_YEAR,
        max_f=0.3,
        f_weighting=3,
    )
    items["catch"][0, 3, :-1] = 0
    items["index_data"][0, 5, 3:-1] = -999
    items["index_data"][0, 7, 1] = 0
    items["index_data"][0, 9, 2] = -1
    return items


def odd_data():
    """Units of weight, fewer ages, zero totals, and ages at which nothing is selected."""
    released = asap_files.usual_items()["released"]
    released[0, :3] = released[0, :, -1] = 0
    items = asap_files.simulated(
        fecundity=1,
        maturity=[0, 2, 9, 15, 22] * BY_YEAR,
        released=released,
        fleet_ages=[[1, 2], [4, 5]],
        block_forms=[1, 2, 1],
        block_settings=[
            selectivity([0.2, 0.6, 1, 0.9, 0.8], [1, 1, -1, 1, -1]),
            selectivity([2, 0.5], [1, -1]),
            selectivity([0, 0, 0.5, 1, 1], [-1, -1, 1, -1, -1]),
        ],
        index_units=[1, 0, 2],
        composition_units=[2, 0, 1],
        months=[-1, -99, 0],
        index_ages=[[2, 0, 1], [5, 0, 3]],
        first_numbers_target=2,
        first_numbers_penalty=[1, 0.5],
        recruitment_weight=0,
        f_weighting=2,
    )
    items["catch"][1, 4, 1] = 3  # where its selectivity is zero
    items["discards"][0, 6, 3] = -1
    items["discards"][0, 1, :] = [5, 3, 0, 0, 0, 0]
    items["catch"][1, :2, -1] = 0
    items["catch"][0, 9, :-1] = -999
    items["weights"][2, 4, 3] = items["catch"][:, 4, 3] = items["discards"][:, 4, 3] = 0
    items["index_data"][0] = items["index_data"][0, ::-1].copy()
    return items


def phases_off():
    """Only the first F, the selectivities and the scaler are estimated, whatever the weights."""
    return asap_files.simulated(
        constants=1,
        phases=[1, 0, -1, -2, -1, -1, 1, -1],
        steepness=0.8,
        f_step_penalty=[[1, 1], [0.4, 0.2]],
        first_numbers_penalty=[1, 0.6],
        q_penalty=[[1, 1, 1], [0.3, 0.9, 0.5]],
        steepness_penalty=[1, 0.2],
        index_weights=[0, 1, 1],
        index_forms=[1, 0, 1],
        index_ages=[[1, 0, 1], [5, 0, 1]],
        index_settings=[
            selectivity([0.6, 1, 0.9, 0.8, 0.7], [1, -1, 1, 1, 1]),
            selectivity([-1, -1]),
            selectivity([1, 0, 0, 0, 0], -1),
        ],
        catch_cv=0.3 * BY_YEAR * [1, 1],
    )


def as_asap_has_them(file, fit):
    """Return the fit's parameters. Its selectivities are in the order of their first use."""
    x, p = numpy_asap.starts(file), fit.p
    by_fleet = [[*dict.fromkeys(row.astype(int) - 1)] for row in file.blocks.values]
    unused = [b for b in x.blocks if b + 1 not in file.blocks.values]
    n_listed = len(next(iter(fit.model.fleets.values())).selectivity) - len(by_fleet[0])
    blocks = [*dict.fromkeys([*by_fleet[0], *unused[:n_listed], *chain(*by_fleet[1:])])]
    for position, block in enumerate(blocks):
        if block not in unused:
            x.blocks[block] = np.asarray(p[f"selectivity {position}"])
    for column, (i, log_q) in enumerate(x.log_q.items()):
        if file.index_fleets.values[i] <= 0:
            x.indices[i] = np.asarray(p[f"selectivity {len(blocks) + column}"])
        data = file.index_data.values[i]
        rows = data[data[:, 1] > 0, 0].astype(int) - file.years[0]
        log_q[:] = np.log(p["catchability"])[rows, column]
    x.log_f = np.log(p["full_f"]).T.copy()
    deviations = np.asarray(p["recruit_deviation"])[:-1]
    x.deviations = deviations - deviations.mean()
    x.first_numbers = np.array(p["first_numbers"])
    x.log_scaler = np.log(
        p["unfished_recruits" if float(file.scaler_flag) == 1 else "unfished_ssb"]
    )
    x.steepness = float(p["steepness"])
    return x


def nudged(file, x, step):
    """Yield the parameters with each that the file estimates moved in turn, within its bounds."""
    phases, n_years = file.phases, len(file.years)
    later = np.triu(np.ones((n_years, n_years)))

    def moved(name, change, key=None):
        other = deepcopy(x)
        values = getattr(other, name)
        if key is None:
            setattr(other, name, values + change)
        else:
            values[key] = values[key] + change
        return other

    for name, forms, tables in (
        ("blocks", file.block_forms, file.block_settings),
        ("indices", file.index_forms, file.index_settings),
    ):
        for key, values in getattr(x, name).items():
            rows = numpy_asap.used_rows(forms.values[key], tables.values[key])
            upper = 1 if forms.values[key] == 1 else len(file.ages)
            is_free = (rows[:, 1] >= 1) & (values + step > 0) & (values + step <= upper)
            yield from (moved(name, step * x, key) for x in np.eye(len(values))[is_free])
    for fleet in range(file.n_fleets):
        is_free = [phases.first_f, *[phases.f_steps] * (n_years - 1)]
        yield from (moved("log_f", step * row, fleet) for row in later[is_free])
    for key, values in x.log_q.items():
        is_free = [phases.q, *[phases.q_steps] * (len(values) - 1)]
        rows = later[: len(values), : len(values)][is_free]
        yield from (moved("log_q", step * row, key) for row in rows)
    if phases.recruits:
        yield from (moved("deviations", step * (row - row.mean())) for row in np.eye(n_years))
    if phases.first_numbers:
        yield from (moved("first_numbers", step * row) for row in np.diag(x.first_numbers))
    if phases.scaler:
        yield moved("log_scaler", step)
    if phases.steepness and 0.20001 < x.steepness + step <= 1:
        yield moved("steepness", step)


def check_against_numpy(path):
    file = AsapFile(path.read_text("latin-1"), path)
    case = js.load(path)
    fit = js.fit(case.model, case.data)
    x = as_asap_has_them(file, fit)
    expected, stock = numpy_asap.terms(file, x), numpy_asap.population(file, x)
    assert fit.model.objective_terms(fit) == pytest.approx(expected, abs=1e-4)
    assert fit.objective == pytest.approx(sum(expected.values()), abs=1e-4)
    series, n_years = fit.state.timeseries(), len(file.years)
    np.testing.assert_allclose(fit.numbers[:n_years], stock.numbers, rtol=1e-7)
    np.testing.assert_allclose(series["ssb"][:n_years], stock.ssb, rtol=1e-7)
    np.testing.assert_allclose(series["f"][:n_years], stock.f, rtol=1e-7)
    # It is also a minimum over the parameters that ASAP would estimate.
    others = [*nudged(file, x, 1e-3), *nudged(file, x, -1e-3)]
    assert min(sum(numpy_asap.terms(file, one).values()) for one in others) > fit.objective - 1e-5
    assert fit.converged
    return expected


@pytest.mark.slow
@pytest.mark.parametrize("items", [every_penalty, odd_data, phases_off])
def test_each_term_is_asaps(items, tmp_path):
    terms = check_against_numpy(asap_files.write(tmp_path, items()))
    if items is every_penalty:
        assert all(terms.values())
