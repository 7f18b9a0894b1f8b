"""The reference points that a stock's status is measured against, and their names."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

REFERENCE_F = r"f(?:max|msy|\d*\.\d+|[\d.]+%)"
"""The pattern of a reference point's name, such as ``f0.1``."""

DECLARED_BIOMASS = {"blim": "Blim", "bpa": "Bpa", "btrigger": "MSY Btrigger"}
DECLARED_F = {
    "fmsy": "Fmsy",
    "fmsy_lower": "Fmsy lower",
    "fmsy_upper": "Fmsy upper",
    "fpa": "Fpa",
    "flim": "Flim",
}
DECLARED = DECLARED_BIOMASS | DECLARED_F
"""The reference points that can be declared, and what each is called in a sentence."""
SHARES_OF_BMSY = {"blim": 0.3, "btrigger": 0.5}
"""The points of ICES's rule for a production model."""


@dataclass(frozen=True)
class Status:
    """Fmsy and Bmsy, or a proxy F and its equilibrium biomass, such as F0.1 and B0.1."""

    rule: str = "fmsy"

    @classmethod
    def among(cls, names: Iterable[str]) -> Self:
        """Find the one that these quantities are measured against, with or without their years."""
        found = (re.fullmatch(rf"f_over_({REFERENCE_F})(?:_\d+)?", name) for name in names)
        return cls(next((x[1] for x in found if x and x[1] != "fmsy"), "fmsy"))

    @property
    def is_proxy(self) -> bool:
        return self.rule != "fmsy"

    @property
    def f(self) -> str:
        """What the reference F is called in a sentence."""
        return f"F{self.rule[1:]}"

    @property
    def b(self) -> str:
        """What the reference biomass is called in a sentence."""
        return f"B{self.rule[1:]}"

    @property
    def ratios(self) -> tuple[str, str]:
        """The names of biomass and of F over their references, such as ``b_over_b0.1``."""
        return f"b_over_{self.b.lower()}", f"f_over_{self.rule}"
