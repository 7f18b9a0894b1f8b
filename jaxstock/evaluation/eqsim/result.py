"""ICES's reference points, with the simulations and the judgements that they rest on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxstock._base.text import rounded
from jaxstock.errors import Message, ranked
from jaxstock.evaluation.eqsim.blim import Breakpoint
from jaxstock.evaluation.eqsim.options import EqSim

_DECLARED_AS = {
    "Blim": "blim",
    "Bpa": "bpa",
    "MSY_Btrigger": "btrigger",
    "Fmsy": "fmsy",
    "Fmsy_lower": "fmsy_lower",
    "Fmsy_upper": "fmsy_upper",
    "Fp05": "fpa",
    "Flim": "flim",
}


@dataclass(frozen=True, eq=False, repr=False)
class IcesReferencePoints:
    """The result of `ices_reference_points`. Each F is the assessment's mean F."""

    settings: EqSim
    values: dict[str, float]
    """``Blim``, ``Bpa``, ``Flim``, ``Fp05``, ``Fmsy``, ``Fmsy_lower``, ``Fmsy_upper`` and
    ``MSY_Btrigger``. One that the stock does not have is NaN, and a warning says why."""
    basis: dict[str, str]
    """How each was found, in words."""
    details: dict[str, float]
    """The figures on the way: ``sigma``, ``ssb_5th_percentile`` at Fmsy, and ``fmsy``,
    ``fmsy_lower`` and ``fmsy_upper`` before the cap at Fp05."""
    breakpoint: Breakpoint
    pairs: pd.DataFrame
    """Each ``year``'s ``ssb`` and the ``recruits`` that it spawned, and whether it ``is_used``."""
    curves: pd.DataFrame
    """Each kind of curve as fitted to those pairs, with its ``share`` of the simulations."""
    recruitment: pd.DataFrame
    """By SSB: each kind's median recruits, and the 5%, 50% and 95% quantiles of those simulated."""
    profiles: pd.DataFrame
    """By ``run`` and ``f``: the long-term risks, and the quantiles of recruits, SSB, catch and
    landings. The runs are ``no_error``, ``error`` and ``error_and_trigger``."""
    assumptions: dict[str, str]
    """In words."""
    messages: tuple[Message, ...]

    @property
    def warnings(self) -> tuple[Message, ...]:
        """Those that could change the advice come first."""
        return ranked(self.messages)[0]

    @property
    def notes(self) -> tuple[Message, ...]:
        return ranked(self.messages)[1]

    @property
    def declared(self) -> dict[str, float]:
        """The settings of `ReferencePoints` that declare them, rounded, with Fp05 as Fpa.

        An Flim below Fp05 is left out, as a limit cannot be below its precautionary point.
        """
        values = dict(self.values)
        if any(values["Flim"] < values[name] for name in ("Fp05", "Fmsy")):
            del values["Flim"]
        return {
            key: float(f"{values[name]:.{3 if name.startswith('F') else 5}g}")
            for name, key in _DECLARED_AS.items()
            if np.isfinite(values.get(name, np.nan))
        }

    @property
    def declaration(self) -> str:
        """The same, as the lines for an assessment file."""
        lines = [f"{key} = {value:.15g}" for key, value in self.declared.items()]
        return "\n".join(["[reference_points]", *lines])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return them under the names of their files."""
        return {
            "ices_reference_points": pd.DataFrame(self.values.items(), columns=["name", "value"]),
            "f_profiles": self.profiles.reset_index(),
            "stock_recruit_pairs": self.pairs,
            "stock_recruit_curves": self.curves.reset_index(),
        }

    def __repr__(self) -> str:
        rows = [f"{x:<12} {rounded(y, 3):>10}  {self.basis[x]}" for x, y in self.values.items()]
        return "\n".join([*rows, *(f"Warning: {text}" for text in self.warnings)])
