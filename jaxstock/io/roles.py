"""Tell what a table holds from its name, its title or its type code."""

import re

CATCH, LANDINGS, INDEX, UNUSED = "catch", "landings", "index", "unused"
SLOTS = (
    LANDINGS,
    CATCH,
    "catch_weight",
    "weight",
    "natural_mortality",
    "maturity",
    "f_before_spawning",
    "m_before_spawning",
)
"""Keys of a stock, in the order of a Lowestoft index file and of its type codes."""

_CODES = dict(enumerate(SLOTS, 1)) | {24: LANDINGS, 25: CATCH, 26: "catch_weight"}
_SHORT_NAMES = {
    LANDINGS: "la|caton",
    CATCH: "cn|canum|caa",
    "catch_weight": "cw|weca",
    "weight": "sw|west|waa",
    "natural_mortality": "nm|natmor|m",
    "maturity": "mo|matprop|mat",
    "f_before_spawning": "pf|fprop",
    "m_before_spawning": "pm|mprop",
    UNUSED: "lf|lw|dw|dn|f|n|ssb",
}
_WEIGHT = r"\b(weights?|wts?|mass)\b"
_INDEX = r"\b(survey|index|indices|cpue|tuning|per (tow|hour|haul|day|unit)|catch rate)"
_PHRASES = (  # the first that matches counts
    (r"\b(prop\w*|p|fraction|share)( of)? f\b|\bf before|harvest spwn", "f_before_spawning"),
    (r"\b(prop\w*|p|fraction|share)( of)? m\b|\bm before|\bm spwn", "m_before_spawning"),
    (
        r"\bdis(card\w*)?\b|\blanded\b|\bland frac|fishing mort|(stock|population) n(umbers)?\b",
        UNUSED,
    ),
    (r"\b(results?|outputs?|residuals?|selectivity|lengths?|cvs?|sd|se|effort|partial)\b", UNUSED),
    (r"\bmatur|\bogive", "maturity"),
    (r"\bnat\w* mort|^mortality$|^m at age$", "natural_mortality"),
    (rf"(?=.*{_INDEX}).*{_WEIGHT}", UNUSED),
    (_INDEX, INDEX),
    (rf"\b(yield|tonnes)\b|catch in weight|^(?!.*({_WEIGHT}|numbers|\bage\b)).*landings", LANDINGS),
    (rf"(?=.*{_WEIGHT}).*\b(catch|land\w*)\b", "catch_weight"),
    (rf"(?=.*{_WEIGHT}).*\bspawning\b", "spawning_weight"),
    (_WEIGHT, "weight"),
    (r"\bcatch(es)?\b|\blandings\b", CATCH),
)


def by_code(code: int) -> str | None:
    return _CODES.get(code)


def by_title(title: str) -> str | None:
    words = _words(title)
    return next((role for phrase, role in _PHRASES if re.search(phrase, words)), None)


def by_name(name: str, *, endings: bool = False) -> str | None:
    """Of a sheet, or a file without its extension. With ``endings``, ``codcn`` counts as ``cn``."""
    words = _words(re.sub(r"\(.*?\)", "", name))
    for role, names in _SHORT_NAMES.items():
        if re.fullmatch(names, words):
            return role
    if (told := by_title(name)) or not endings:
        return told
    for before in (r"\b", "(?=..)"):
        for role, names in _SHORT_NAMES.items():
            if re.search(rf"{before}({names})$", words):
                return role
    return None


def spoken(role: str) -> str:
    return {"weight": "stock weight", CATCH: "catch at age"}.get(role, role.replace("_", " "))


def _words(text: str) -> str:
    return " ".join(
        re.findall("[a-z]+", re.sub("([a-z])([A-Z][a-z])", r"\1 \2", text[:300]).lower())
    )
