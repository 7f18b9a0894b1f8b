"""ASAP 3's population and objective in plain NumPy, from the numbers of its input file.

It follows the Technical Documentation for ASAP Version 3.0, and shares nothing with jaxstock's
model but the parser.
"""

from dataclasses import dataclass
from math import lgamma
from types import SimpleNamespace

import numpy as np
from scipy.special import expit

C = np.log(2 * np.pi) / 2


@dataclass
class Estimates:
    """ASAP's parameters. Blocks and indices go by their position in the file, from 0."""

    blocks: dict
    log_f: np.ndarray
    """By fleet and year."""
    deviations: np.ndarray
    first_numbers: np.ndarray
    """From age 2."""
    log_q: dict
    """By index, and then by observation."""
    indices: dict
    log_scaler: float
    steepness: float


def used_rows(form, table):
    """Return the rows of a table of selectivity that its form uses."""
    return {1: table[:-6], 2: table[-6:-4], 3: table[-4:]}[int(form)]


def selectivity(form, values, n_ages):
    if form == 1:
        return np.asarray(values)
    ages = np.arange(1, n_ages + 1)
    curve = expit((ages - values[0]) / values[1])
    if form == 3:
        curve = curve * expit((values[2] - ages) / values[3])
    return curve / curve.max()


def sigma(cv):
    return np.sqrt(np.log1p(np.where(cv > 0, cv, 100.0) ** 2))


def normal(x, cv):
    return np.log(sigma(cv)) + x**2 / (2 * sigma(cv) ** 2)


def population(file, x):
    """Return the stock, and its landings and discards by fleet, year and age."""
    n_years, n_ages = len(file.years), len(file.ages)
    m, tau, weights = file.natural_mortality.values, float(file.spawning_time), file.weights.values
    curves = {b: selectivity(file.block_forms.values[b], v, n_ages) for b, v in x.blocks.items()}
    s = np.array([[curves[int(b) - 1] for b in row] for row in file.blocks.values])
    caught = np.exp(x.log_f)[:, :, None] * s
    released = file.released.values
    landed = caught * (1 - released)
    discarded = caught * released * file.release_mortality.values[:, None, None]
    f = (landed + discarded).sum(axis=0)
    z = m + f
    _, _, spawning, january = weights[file.stock_weight_tables.values.astype(int) - 1]
    phi = file.maturity.values * (1 if float(file.fecundity_flag) == 1 else spawning)

    unfished = np.append(1, np.exp(-np.cumsum(m[-1, :-1])))
    unfished[-1] /= 1 - np.exp(-m[-1, -1])
    p0 = np.sum(unfished * phi[-1] * np.exp(-tau * m[-1]))
    r0 = np.exp(x.log_scaler) / (1 if float(file.scaler_flag) == 1 else p0)
    h = x.steepness
    alpha, beta = 4 * h * r0 / (5 * h - 1), p0 * r0 * (1 - h) / (5 * h - 1)

    n, expected = np.zeros((n_years, n_ages)), np.zeros(n_years)
    per_fish = phi * np.exp(-tau * z)
    n[0, 1:] = x.first_numbers
    for y in range(n_years):
        parents = n[max(y - 1, 0)] @ per_fish[max(y - 1, 0)]
        expected[y] = alpha * parents / (beta + parents)
        n[y, 0] = expected[y] * np.exp(x.deviations[y])
        if y:
            alive = n[y - 1] * np.exp(-z[y - 1])
            n[y, 1:] = alive[:-1]
            n[y, -1] += alive[-1]
    mean_numbers = n * (1 - np.exp(-z)) / z
    ages = slice(int(file.f_ages.values[0]) - 1, int(file.f_ages.values[1]))
    by = {1: np.ones(n.shape), 2: n, 3: n * january}[int(float(file.f_weighting))]
    return SimpleNamespace(
        numbers=n,
        mean_numbers=mean_numbers,
        z=z,
        selectivity=s,
        highest_f=caught.max(axis=2),
        expected=expected,
        ssb=np.sum(n * per_fish, axis=1),
        f=np.average(f[:, ages], weights=by[:, ages], axis=1),
        landings=landed * mean_numbers,
        discards=discarded * mean_numbers,
    )


def surveyed(file, x, stock, i):
    """Return the numbers that an index selects, by year and age."""
    month, fleet = file.index_months.values[i], int(file.index_fleets.values[i])
    seen = (
        stock.mean_numbers if month == -1 else stock.numbers * np.exp(-stock.z * (month - 1) / 12)
    )
    if fleet > 0:
        return seen * stock.selectivity[fleet - 1]
    return seen * selectivity(file.index_forms.values[i], x.indices[i], len(file.ages))


def multinomial(observed, predicted, sizes, has_constants, counted=True):
    """The rows of ``observed`` that are to be left out must be zero."""
    sums = observed.sum(axis=1, keepdims=True)
    p = observed / np.where(sums != 0, sums, np.inf)
    fitted = predicted / np.maximum(predicted.sum(axis=1, keepdims=True), 1e-300)
    value = -np.sum(sizes[:, None] * p * np.log(np.maximum(fitted, 1e-15)) * counted)

    def log_factorial(count):
        return lgamma(max(np.floor(count), 1) + 1)

    for size, row in zip(sizes, p, strict=True):
        if has_constants and size > 0:
            value += sum(log_factorial(size * share + 0.5) for share in row) - log_factorial(size)
    return value


def terms(file, x):
    """Return each term of the objective, under ASAP's name for it."""
    stock, k, phases = population(file, x), float(file.constants_flag) == 1, file.phases
    weights = file.weights.values
    found = dict.fromkeys(("catch.total", "discard.total", "index.fit.total"), 0.0)
    found |= dict.fromkeys(("catch.age.comp", "discards.age.comp", "index.age.comp"), 0.0)
    found |= dict.fromkeys(("sel.param.total", "index.sel.param.total", "q.year1", "q.devs"), 0.0)
    found |= dict.fromkeys(("Fmult.year1.total", "Fmult.devs.total", "N.year1"), 0.0)
    found |= dict.fromkeys(("Recruit.devs", "SR.steepness", "SR.scaler"), 0.0)

    def prior(term, value, start, weight, cv):
        if weight:
            found[term] += weight * (normal(np.log(value / start), cv) + k * (C + np.log(start)))

    def steps(term, logs, weight, cv):
        squares = np.sum(np.diff(logs) ** 2) / (2 * sigma(cv) ** 2)
        found[term] += weight * (np.log(sigma(cv)) + squares + k * C)

    def of(penalty, *position):
        return penalty.weight.values[position], penalty.cv.values[position]

    def selectivity_priors(term, values, form, table):
        for value, (start, phase, weight, cv) in zip(values, used_rows(form, table), strict=True):
            prior(term, value, start, weight * (phase >= 1), cv)

    for fleet in range(file.n_fleets):
        first, last = file.fleet_ages.values[:, fleet].astype(int)
        ages = slice(first - 1, last)
        for part, (total, composition, data, numbers, weight, cv, sizes) in enumerate(
            [
                (
                    "catch.total",
                    "catch.age.comp",
                    file.catch,
                    stock.landings,
                    file.catch_weights,
                    file.catch_cv,
                    file.catch_sizes,
                ),
                (
                    "discard.total",
                    "discards.age.comp",
                    file.discards,
                    stock.discards,
                    file.discard_weights,
                    file.discard_cv,
                    file.discard_sizes,
                ),
            ]
        ):
            observed = data.values[fleet, :, -1]
            fish = weights[int(file.fleet_weight_tables.values[fleet, part]) - 1]
            predicted = np.sum((numbers[fleet] * fish)[:, ages], axis=1)
            residuals = np.log(observed + 1e-5) - np.log(predicted + 1e-5)
            constants = C + np.log(observed[observed > 1e-15])
            constant = k * np.sum(constants[-1:] if part else constants)
            found[total] += weight.values[fleet] * (
                normal(residuals, cv.values[:, fleet]).sum() + constant
            )
            found[composition] += multinomial(
                data.values[fleet, :, ages] * (observed > 0)[:, None],
                numbers[fleet][:, ages],
                sizes.values[:, fleet],
                k,
                file.released.values[fleet, :, ages] > 0 if part else True,
            )
        if phases.first_f:
            start = file.first_f.values[fleet]
            prior(
                "Fmult.year1.total",
                np.exp(x.log_f[fleet, 0]),
                start,
                *of(file.first_f_penalty, fleet),
            )
        if phases.f_steps:
            steps("Fmult.devs.total", x.log_f[fleet], *of(file.f_step_penalty, fleet))
    for b, values in x.blocks.items():
        selectivity_priors(
            "sel.param.total", values, file.block_forms.values[b], file.block_settings.values[b]
        )

    for i, log_q in x.log_q.items():
        data = file.index_data.values[i][file.index_data.values[i, :, 1] > 0]
        rows = data[:, 0].astype(int) - file.years[0]
        first, last = file.index_ages.values[:, i].astype(int)
        numbers = surveyed(file, x, stock, i)
        fish = [
            weights[int(file.index_weight_tables.values[i]) - 1] if unit.values[i] == 1 else 1
            for unit in (file.index_units, file.composition_units)
        ]
        in_total, in_ages = ((numbers * one)[rows, first - 1 : last] for one in fish)
        residuals = np.log(data[:, 1]) - log_q - np.log(in_total.sum(axis=1))
        each = normal(residuals, data[:, 2]) + k * (C + np.log(data[:, 1]))
        found["index.fit.total"] += file.index_weights.values[i] * each.sum()
        if file.fits_composition.values[i] == 1:
            at_age = data[:, 3:-1][:, first - 1 : last]
            at_age = at_age * (at_age.sum(axis=1, keepdims=True) > 0)
            found["index.age.comp"] += multinomial(at_age, in_ages, data[:, -1], k)
        selectivity_priors(
            "index.sel.param.total",
            x.indices[i],
            file.index_forms.values[i],
            file.index_settings.values[i],
        )
        if phases.q:
            prior("q.year1", np.exp(log_q[0]), file.q.values[i], *of(file.q_penalty, i))
        if phases.q_steps:
            steps("q.devs", log_q, *of(file.q_step_penalty, i))

    if phases.recruits:
        weight, cv = of(file.recruitment_penalty)
        each = normal(x.deviations, cv) + k * (C + np.log(stock.expected))
        found["Recruit.devs"] = weight * each.sum()
    weight, cv = of(file.first_numbers_penalty)
    if phases.first_numbers and weight:
        target = file.first_numbers.values
        if float(file.first_numbers_target) == 1:
            target = stock.expected[0] * np.append(1, np.exp(-np.cumsum(stock.z[0, :-1])))
            target[-1] /= 1 - np.exp(-stock.z[0, -1])
        squares = np.sum(np.log(stock.numbers[0] / target) ** 2) / (2 * sigma(cv) ** 2)
        found["N.year1"] = weight * (np.log(target).sum() + np.log(sigma(cv)) + squares + k * C)
    if phases.steepness:
        prior("SR.steepness", x.steepness, float(file.steepness), *of(file.steepness_penalty))
    if phases.scaler:
        prior("SR.scaler", np.exp(x.log_scaler), float(file.scaler), *of(file.scaler_penalty))
    found["Fmult.Max.penalty"] = 1000 * np.sum((stock.highest_f - float(file.max_f)).clip(0) ** 2)
    return {name: float(value) for name, value in found.items()}


def starts(file):
    """Return the file's starting values."""
    used = np.flatnonzero(file.uses_index.values == 1).tolist()
    n_seen = (file.index_data.values[:, :, 1] > 0).sum(axis=1)

    def first_column(forms, tables, positions):
        return {i: used_rows(forms.values[i], tables.values[i])[:, 0].copy() for i in positions}

    return Estimates(
        blocks=first_column(file.block_forms, file.block_settings, range(file.n_blocks)),
        log_f=np.log(file.first_f.values)[:, None] * np.ones(len(file.years)),
        deviations=np.zeros(len(file.years)),
        first_numbers=file.first_numbers.values[1:].copy(),
        log_q={i: np.full(n_seen[i], np.log(file.q.values[i])) for i in used},
        indices=first_column(file.index_forms, file.index_settings, used),
        log_scaler=np.log(float(file.scaler)),
        steepness=float(file.steepness),
    )
