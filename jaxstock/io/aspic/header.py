"""The settings that ASPIC 5 and 7 share."""

from pathlib import Path
from typing import Any

from jaxstock.data.indices import MAX_INDICES
from jaxstock.errors import Caution
from jaxstock.io.records import Records, number
from jaxstock.io.translation import Translation

CURVES = {
    "LOGISTIC": "schaefer",
    "FOX": "fox",
    "GENFIT": "pella-tomlinson",
    "GENGRID": "pella-tomlinson",
}
_CONDITIONING = {"YLD": "catch", "EFT": "effort"}
_LOSSES = {"SSE": "squares", "WTDSSE": "squares", "LAV": "absolute"}
_UNKNOWN_LOSSES = {"MLE": "its likelihood is", "MAP": "its likelihood and priors are"}
_USUAL_CEILING = 6.0


class Header:
    """Reads settings from ``records``, and notes the line of each."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self.translation = Translation({"stock": {}, "model": {"kind": "production"}})
        self.shape = self.loss = ""

    @property
    def here(self) -> tuple[Path, int]:
        return self.records.path, self.records.line

    def set(self, dotted: str, value: Any) -> None:
        self.translation.set(dotted, value, self.here)

    def model(self) -> list[str]:
        """Read shape, conditioning and loss, and return the words after them."""
        records = self.records
        words = records.words("the model's shape, conditioning and objective")
        self.shape = records.as_choice(words, CURVES, "the model's shape")
        conditioning = records.as_choice(words[1:], _CONDITIONING, "the conditioning")
        if why := _UNKNOWN_LOSSES.get("".join(words[2:3]).upper()):
            raise records.error(
                f"the objective {words[2].upper()} is not supported, as {why} not documented. Use "
                "SSE or LAV."
            )
        self.loss = records.as_choice(words[2:], _LOSSES, "the objective")
        self.set("model.curve", CURVES[self.shape])
        self.set("model.conditioning", _CONDITIONING[conditioning])
        self.set("model.loss", _LOSSES[self.loss])
        return words[3:]

    def uncertainty(self, mode: str, words: list[str], line: int) -> None:
        """From the run mode, and the number of trials and second confidence level in ``words``."""
        methods = [] if self.loss == "LAV" else ["robust", "delta"]
        if mode == "BOT":
            methods.append("bootstrap")
        settings = {"methods": methods, "inflate": True, "level": 0.8, "other_levels": [0.5]}
        trials, level = (*map(number, words[:2]), None, None)[:2]
        if mode == "BOT" and not (trials and trials >= 2 and trials.is_integer()):
            raise self.records.error(
                "BOT needs at least 2 bootstrap trials. Give their number.", line
            )
        if trials and trials >= 2:
            settings["replicates"] = int(trials)
        if level and not 1 <= level < 100:
            raise self.records.error(
                f"the confidence level is {level:g}. Give a percentage, such as 90.", line
            )
        if level and level not in (50, 80):
            settings["other_levels"] = [0.5, level / 100]
        self.translation.set("uncertainty", settings, (self.records.path, line))
        self.translation.match("on_bound", "drop")
        self.translation.match("errors", "independent")
        if mode == "IRF":
            self.set("model.reweight", True)

    def b1_penalty(self, weight: float) -> None:
        self.set("model.b1_penalty", weight)
        if weight:
            self.translation.match("penalties", "held", self.here)

    def seed(self) -> None:
        self.set("uncertainty.seed", abs(self.records.wholes(1, "the random seed")[0]))

    def n_series(self, count: int) -> int:
        if not 1 <= count <= MAX_INDICES:
            raise self.records.error(
                f"the number of series is {count}. Give from 1 to {MAX_INDICES}."
            )
        return count

    def ceiling(self, max_f: float) -> None:
        if max_f <= 1:
            self.translation.notes.append(
                Caution(
                    f"The ceiling on F of {max_f:g} is replaced by {_USUAL_CEILING:g}, as in "
                    "ASPIC.",
                    "max-f-replaced",
                )
            )
        self.set("model.max_f", max_f if max_f > 1 else _USUAL_CEILING)

    def substeps(self, steps: float | None) -> None:
        if self.shape == "LOGISTIC":
            return
        if steps and 2 <= steps <= 100:
            self.set("model.substeps", int(steps))
        else:
            self.translation.notes.append(
                Caution(
                    "The file gives no number of sub-steps from 2 to 100, so the curve is "
                    "integrated exactly. Results may differ a little from ASPIC's.",
                    "exact-integration",
                )
            )

    def estimated(self, flag: float) -> bool:
        if flag not in (0, 1):
            raise self.records.error(f"a flag is {flag:g}. Give 1 to estimate, or 0 to hold.")
        return bool(flag)

    def parameter(self, name: str, start: float, estimated: bool, place: tuple[Path, int]) -> None:
        self.translation.set(f"model.{'guesses' if estimated else 'fixed'}.{name}", start, place)

    def bounds_factor(self, factor: float) -> None:
        if factor:
            self.set("model.bounds_from_schaefer", factor)
