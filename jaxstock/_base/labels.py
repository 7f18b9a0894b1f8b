"""What to call each quantity in a plot or a report, and in which unit."""

import re
from collections.abc import Collection, Mapping

from jaxstock._base.status import DECLARED_F, REFERENCE_F, Status

Labels = Mapping[str, tuple[str, str]]
"""By quantity: its title, and its unit. ``"biomass"`` and ``"numbers"`` stand for the user's."""

_RATE = "per year"
_SHARED: Labels = {
    "ssb": ("SSB", "biomass"),
    "biomass": ("Total biomass", "biomass"),
    "exploitable_biomass": ("Exploitable biomass", "biomass"),
    "recruits": ("Recruits", "numbers"),
    "numbers": ("Numbers", "numbers"),
    "catch": ("Catch", "biomass"),
    "catch_scale": ("Catch scaling", ""),
    "landings": ("Landings", "biomass"),
    "discards": ("Discards", "biomass"),
    "bycatch": ("Bycatch", "biomass"),
    "f": ("F", _RATE),
    "mean_f": ("Mean F", _RATE),
    "mean_f_landings": ("F of landings", _RATE),
    "mean_f_discards": ("F of discards", _RATE),
    "tac": ("TAC", "biomass"),
    "advice": ("Advice", "biomass"),
    "ices": ("the advice rule", ""),
    **{name: (title, _RATE) for name, title in DECLARED_F.items()},
    "exploitation": ("Exploitation", ""),
    "b_over_bmsy": ("B/Bmsy", ""),
    "f_over_fmsy": ("F/Fmsy", ""),
    "f_over_declared_fmsy": ("F/declared Fmsy", ""),
    "b_over_msst": ("B/MSST", ""),
    "b_over_unfished": ("B over unfished", ""),
    "b_over_first": ("B over the first year's", ""),
    "unfished_biomass": ("Unfished biomass", "biomass"),
    "msy": ("MSY", "biomass"),
    "bmsy": ("Bmsy", "biomass"),
    "equilibrium_yield_over_msy": ("Equilibrium yield over MSY", ""),
    "equilibrium_yield": ("Equilibrium yield", "biomass"),
    "yield_at_fmsy": ("Yield at Fmsy", "biomass"),
    "fmsy_times_b": ("Fmsy times biomass", "biomass"),
    "fmsy_over_f": ("Fmsy/F", ""),
    "final_b_over_k": ("Final B/K", ""),
    "mean_biomass": ("Mean biomass", "biomass"),
    "surplus_production": ("Surplus production", "biomass"),
    "exponent": ("Exponent", ""),
    "shape": ("Shape", ""),
    "survivors": ("Survivors", "numbers"),
    "terminal_f": ("Terminal F", _RATE),
    "tuned_f": ("Tuned F", _RATE),
    "f_ratio": ("F ratio", ""),
    "sd": ("SD", ""),
    "f_sd": ("SD of changes in log F", ""),
    "process_sd": ("Process SD", ""),
    "survival_sd": ("Survival SD", ""),
    "recruitment_sd": ("Recruitment SD", ""),
    "recruitment_sigma": ("Recruitment SD about the curve", ""),
    "recruitment_alpha": ("Stock-recruit alpha", ""),
    "recruitment_beta": ("Stock-recruit beta", ""),
    "recruitment_breakpoint": ("Stock-recruit breakpoint", "biomass"),
    "recruitment_mean": ("Median recruitment", "numbers"),
    "selectivity_sd": ("SD of errors in log selectivity", ""),
    "selectivity_intercept": ("Intercept of log selectivity", ""),
    "atanh_selectivity_autocorrelation": ("Autocorrelation of selectivity, atanh", ""),
    "f_level_sd": ("SD of errors in the level of log F", ""),
    "f_level_intercept": ("Intercept of the level of log F", ""),
    "atanh_f_level_autocorrelation": ("Autocorrelation of the level of F, atanh", ""),
    "atanh_f_correlation": ("Correlation of F between ages, atanh", ""),
}
_BY_PREFIX = {
    "catch_scale_": "Catch scaling: ",
    "q_": "Catchability of ",
    "sd_": "SD of ",
    "age_distance_": "Correlation distance of ",
    "cholesky_": "Cholesky factor of ",
    "abundance_power_": "Power of abundance in ",
    "variance_power_": "Power of the variance of ",
    "dispersion_": "Dispersion of ",
    "extra_sd_": "Factor on the SD of ",
    "recruitment_mean_from_": "Median recruitment from ",
}
_TRENDS = ("ssb", "exploitable_biomass", "biomass", "recruits", "f")
_METHODS = {"delta": "delta method", "bayes": "Bayes", "variational": "variational Bayes"}
_POSTERIORS = ("bayes", "variational")


def label(name: str, units: Mapping[str, str] | None = None, own: Labels | None = None) -> str:
    """Return a quantity's title, such as ``SSB in 1995 (t)`` for ``ssb_1995``.

    Args:
        units: Of ``"biomass"`` and ``"numbers"``. Without them, no unit is shown.
        own: The labels of a model's own quantities.
    """
    known, (stem, _, year) = {**_SHARED, **(own or {})}, name.rpartition("_")
    if name in known:
        title, unit = known[name]
    elif year.isdigit() and stem in known:
        title, unit = f"{known[stem][0]} in {year}", known[stem][1]
    elif ratio := re.fullmatch(r"([bf])_over_\1(max|[\d.]+%?)(?:_(\d+))?", name):
        letter, unit = ratio[1].upper(), ""
        title = f"{letter}/{letter}{ratio[2]}" + (f" in {ratio[3]}" if ratio[3] else "")
    elif name.startswith("biomass_at_f"):
        title, unit = f"B{name.removeprefix('biomass_at_f')}", "biomass"
    elif aged := re.fullmatch(r"(.+)_age_(\d+(?:_to_\d+|(?:_\d+)*))", name):
        ages = aged[2].replace("_to_", "-").replace("_", ", ")
        title = f"{label(aged[1], own=own)} at {'age' if ages.isdigit() else 'ages'} {ages}"
        unit = known.get(aged[1], ("", ""))[1]
    elif prefix := next(filter(name.startswith, _BY_PREFIX), None):
        title, unit = _BY_PREFIX[prefix] + name.removeprefix(prefix), ""
    elif name.startswith("mean_f_at_"):
        title, unit = f"Mean F at {label(name.removeprefix('mean_f_at_'))}", _RATE
    elif re.fullmatch(REFERENCE_F, name):
        title, unit = name.capitalize(), _RATE
    elif limit := re.fullmatch(r"catch_(\d+)_(.+?)(?:_after_(.+))?", name):
        title, unit = f"{limit[1]} at {label(limit[2])}", ""
        if limit[3]:
            title += f", after {label(limit[3]).replace('_', ' ')}"
    elif of_fleet := re.fullmatch(r"(catch|landings|discards)_(.*)", name, re.DOTALL):
        title, unit = f"{of_fleet[1].capitalize()} of {of_fleet[2]}", "biomass"
    else:
        title, unit = name, ""
    return title if units is None else with_unit(title, units.get(unit, unit))


def trends(names: Collection[str]) -> list[str]:
    """Pick the main yearly quantities from these, with any status first."""
    main = dict.fromkeys([*Status().ratios, *Status.among(names).ratios, *_TRENDS])
    return [name for name in main if name in names]


def method_label(method: str) -> str:
    """Return what a method of uncertainty is called in a sentence, such as ``delta method``."""
    return _METHODS.get(method, method)


def interval_label(method: str, level: float) -> str:
    """Return the name of a method's interval, such as ``90% CI (delta method)``."""
    kind = "credible interval" if method in _POSTERIORS else "CI"
    return f"{100 * level:g}% {kind} ({method_label(method)})"


def with_unit(text: str, unit: str) -> str:
    return f"{text} ({unit})" if unit else text
