"""Tell from its heading whether a column by year is a catch, an index, or neither."""

import re
from collections.abc import Iterable

_UNIT = r"([ _.]?(t|tons|tonnes|mt|kg)|\s*[(\[].*[)\]])?"
CATCH = re.compile(rf"(total[ _.]?)?(catch(es)?|yield|removals){_UNIT}", re.IGNORECASE)
LANDINGS = re.compile(rf"(total[ _.]?)?landings{_UNIT}", re.IGNORECASE)
DISCARDS = re.compile(rf"(total[ _.]?)?discards{_UNIT}", re.IGNORECASE)

_ERROR = "a measure of error or a confidence limit"
_RESULT = "a result of a fit"
_INDEX_WORDS = {"index", "indices", "cpue", "lpue", "survey", "abundance"}
_ERRORS = {"cv", "cvs", "se", "sd", "sigma", "stdev", "stderr", "std", "sterr", "var", "variance"}
_ERRORS |= {"error", "ci", "cl", "lcl", "ucl", "lci", "uci", "lwr", "upr", "logse", "logsd", "rse"}
_UNLESS_A_RATE = {
    "effort": {"effort"},
    "a catch or a quota": {"catch", "catches", "landings", "discards", "tac", "quota", "yield"},
    "a weight or an age": {"weight", "weights", "age"},
}
_ALONE = {  # words that may as well be part of a place's or a survey's name
    _ERROR: "lower upper low high lo hi min max l u q p lb ub",
    "a count of samples": "n hauls tows stations sets samples trips vessels boats days hours hooks",
    "a time of year": "month quarter season timing time date day start end",
    "not a measure of abundance": "depth temp temperature sst price length latitude longitude",
    _RESULT: "f fbar z m fit fitted pred predicted residual residuals resid",
}
_FILLERS = {"of", "no", "number", "num", "limit", "bound", "mean", "total", "positive", "fished"}
_FILLERS |= {"sample", "size", "valid", "at", "sea", "bottom", "fishing", *_INDEX_WORDS}


def catch_among(headings: Iterable[str]) -> list[str]:
    """The heading of the total catch, or those of the landings and discards that add up to it."""
    catch, landings, discards = (
        [heading for heading in headings if form.fullmatch(heading)]
        for form in (CATCH, LANDINGS, DISCARDS)
    )
    if catch:
        return catch if len(catch) == 1 else []
    return landings + discards if len(landings) == 1 and len(discards) < 2 else []


def is_named_as_an_index(heading: str) -> bool:
    return not _INDEX_WORDS.isdisjoint(_words(heading))


def not_indices(headings: Iterable[str]) -> dict[str, str]:
    """By heading, what the columns that are not indices seem to hold."""
    words = {heading: _words(heading) for heading in headings}
    doubtful = {word for listed in _ALONE.values() for word in listed.split()}
    # "Trawl lower" is a limit if there is a column "Trawl", but "Lower Bay" is a place.
    names = _FILLERS.union(*(own for own in words.values() if not own & doubtful))
    found = {}
    for heading, own in words.items():
        is_rate = "per" in own or "/" in heading or {"catch", "rate"} <= own
        reasons = [_ERROR] if own & _ERRORS or re.fullmatch(r"\D?[\d.]+ ?%", heading) else []
        reasons += [what for what, these in _UNLESS_A_RATE.items() if own & these and not is_rate]
        if "msy" in heading.lower():
            reasons.append(_RESULT)
        if own - names <= doubtful and not re.fullmatch(r"[A-Za-z][ _.]?[1-4]", heading):
            reasons += [what for what, these in _ALONE.items() if own & set(these.split())]
        if reasons:
            found[heading] = reasons[0]
    return found


def _words(heading: str) -> set[str]:
    apart = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", heading)
    return set(re.findall("[a-z]+", apart.lower()))
