"""What to call each quantity in a report, and in which unit."""

import re
from typing import Any

_RATE = "per year"
_LABELS = {
    "ssb": ("SSB", "biomass"),
    "biomass": ("Total biomass", "biomass"),
    "exploitable_biomass": ("Exploitable biomass", "biomass"),
    "recruits": ("Recruits", "numbers"),
    "catch": ("Catch", "biomass"),
    "f": ("F", _RATE),
    "mean_f": ("Mean F", _RATE),
    "exploitation": ("Exploitation", ""),
    "b_over_bmsy": ("B/Bmsy", ""),
    "f_over_fmsy": ("F/Fmsy", ""),
    "b_over_msst": ("B/MSST", ""),
    "b_over_unfished": ("B over unfished", ""),
    "b_over_first": ("B over the first year's", ""),
    "unfished_biomass": ("Unfished biomass", "biomass"),
    "msy": ("MSY", "biomass"),
    "bmsy": ("Bmsy", "biomass"),
    "k": ("K", "biomass"),
    "b1_over_k": ("B1/K", ""),
    "bmsy_over_k": ("Bmsy/K", ""),
}


def label(name: str, units: Any = None) -> str:
    """``SSB in 1995 (t)`` for ``ssb_1995``. Without ``units``, there is none."""
    stem, _, year = name.rpartition("_")
    dated = year.isdigit() and stem in _LABELS
    title, unit = _LABELS.get(stem if dated else name, (name, ""))
    if re.fullmatch(r"f(max|msy|[\d.]+%?)", name):
        title, unit = name.capitalize(), _RATE
    if limit := re.fullmatch(r"catch_(\d+)_(.+?)(?:_after_(.+))?", name):
        title = f"{limit[1]} at {label(limit[2])}" + f", after {label(limit[3] or '')}".replace(
            "_", " "
        ) * bool(limit[3])
    title += f" in {year}" * dated
    return with_unit(title, "" if units is None else getattr(units, unit, unit))


def with_unit(text: str, unit: str) -> str:
    return f"{text} ({unit})" if unit else text
