"""The parts of SAM that jaxstock does not have, and the values that switch them off."""

from collections.abc import Mapping

from jaxstock.io.sam.entries import Entry

SUPPORTED = {
    *("minAge", "maxAge", "maxAgePlusGroup", "keyLogFsta", "corFlag", "keyVarF", "keyVarLogN"),
    *("keyLogFpar", "keyVarObs", "obsCorStruct", "keyCorObs", "stockRecruitmentModelCode"),
    *("noScaledYears", "keyScaledYears", "keyParScaledYA", "keyBiomassTreat", "fbarRange"),
    "fixVarToWeight",
}
_OFF = {
    "keyQpow": ("-1", "catchability that depends on density"),
    "keyVarLogP": ("", "a stock made of components"),
    "obsLikelihoodFlag": ("LN", "a likelihood other than the lognormal"),
    "fracMixF": ("0", "heavy tails in F"),
    "fracMixN": ("0", "heavy tails in numbers"),
    "fracMixObs": ("0", "heavy tails in the observations"),
    "predVarObsLink": ("-1", "variances that depend on the prediction"),
    "stockWeightModel": ("0", "a model of stock weights"),
    "catchWeightModel": ("0", "a model of catch weights"),
    "matureModel": ("0", "a model of maturity"),
    "mortalityModel": ("0", "a model of natural mortality"),
    "keyXtraSd": ("", "further variance for some observations"),
    "logNMeanAssumption": ("0", "a mean or mode in place of the median of numbers"),
    "logNMeanCorrection": ("0", "a mean or mode in place of the median of numbers"),
    "initState": ("0", "estimated first-year states"),
}
_OF_MODELS_THAT_ARE_OFF = (
    *("keyStockWeight", "keyCatchWeight", "keyMature", "keyMortality"),
    *("constRecBreaks", "hockeyStickCurve"),
)
"""These have no effect, as the entry that would switch their model on is refused."""


def refuse_unsupported(entries: Mapping[str, Entry]) -> None:
    for name, entry in entries.items():
        if name in SUPPORTED or name.startswith(_OF_MODELS_THAT_ARE_OFF):
            continue
        off, meaning = _OFF.get(name, ("-1", "something"))
        if all(word == "NA" or _is_same(word, off) for word in entry.words):
            continue
        if name not in _OFF:
            raise entry.error("is not an entry that jaxstock knows. Remove it if it has no effect.")
        remedy = f"Set it to {off}" if off else "Leave it empty"
        raise entry.error(
            f"asks for {meaning}, which jaxstock does not have. {remedy} to do without."
        )


def _is_same(word: str, other: str) -> bool:
    try:
        return float(word) == float(other)
    except ValueError:
        return word == other
