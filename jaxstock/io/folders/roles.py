"""Tell what a table holds from its name, its title or its type code.

The short names are those of Lowestoft files, SAM, FLR, ICES TAF, frasyr and JABBA.
"""

import re

CATCH, CATCH_WEIGHT, INDEX = "catch", "catch_weight", "index"
LANDINGS = "landings"
"""The catch in weight by year, as the stock's key of this name is."""
LANDED, DISCARDED = "landings_at_age", "discards_at_age"
LANDED_WEIGHT, DISCARDED_WEIGHT = "landings_weight", "discards_weight"
LANDED_FRACTION, TIMING, ERRORS = "landed_fraction", "survey_timing", "standard_errors"
SLOTS = (
    LANDINGS,
    CATCH,
    CATCH_WEIGHT,
    "weight",
    "natural_mortality",
    "maturity",
    "f_before_spawning",
    "m_before_spawning",
)
"""Keys of a stock, in the order of a Lowestoft index file and of its type codes."""
REMOVALS = (CATCH, LANDINGS, LANDED, DISCARDED)
PARTS = (LANDED, LANDED_WEIGHT, DISCARDED, DISCARDED_WEIGHT)
BIOLOGY = (*SLOTS[2:], "spawning_weight", LANDED_WEIGHT, DISCARDED_WEIGHT)
"""What may be given by age alone."""
INPUTS = {*SLOTS, *PARTS, *BIOLOGY, INDEX, LANDED_FRACTION, TIMING}
NOT_INPUT = {
    "results": "named as results of a fit, or its starting values",
    "discard_totals": "discards in weight by year, where the model needs numbers at age",
    "effort": "named as effort, which counts only as an [[index]] of an assessment file",
    "lengths": "named as lengths, which the model does not use",
    "shares": "named as shares or rates, and not numbers of fish",
    "of_an_index": "named as an index's own biology or catch, which an assessment file can set",
    "notes": "named as notes",
    "other": "its name ends as that of a table that is not needed",
}
"""Roles that are known and not used, with the reason."""

FLR_CODES = {
    21: "discard_totals",
    22: DISCARDED,
    23: DISCARDED_WEIGHT,
    24: LANDINGS,
    25: CATCH,
    26: CATCH_WEIGHT,
    27: "results",
    28: "results",
}
"""What FLR adds to the type codes. Beside them, 1 to 3 are of the landings alone."""
_CODES = dict(enumerate(SLOTS, 1)) | dict.fromkeys((11, 12, 13), "results") | FLR_CODES
_SHORT_NAMES = {
    LANDINGS: "la|caton|laton",
    CATCH: "cn|canum|caa|catage",
    CATCH_WEIGHT: "cw|weca|wcatch",
    "weight": "sw|west|waa|wstock",
    "spawning_weight": "wssb|wspawn",
    "natural_mortality": "nm|natmor|natmort|natm|m",
    "maturity": "mo|matprop|propmat|mat|maa",
    "f_before_spawning": "pf|fprop|propf",
    "m_before_spawning": "pm|mprop|propm",
    LANDED: "ln|lanum|latage",
    DISCARDED: "dn|disnum|dinum|datage",
    LANDED_WEIGHT: "lw|weland|wela|wlandings",
    DISCARDED_WEIGHT: "dw|wedis|wedi|wdiscards",
    LANDED_FRACTION: "lf|landfrac",
    TIMING: "surveytime|surveytimes|timing|sampletimes",
    ERRORS: "se|cv|sd",
    "discard_totals": "diston|diton",
    "results": "f|n|z|ssb|natage|fatage|batage|naa|faa|baa|saa|wcaa|harvest|summary|fbar",
}
_ROLE_OF = {name: role for role, names in _SHORT_NAMES.items() for name in names.split("|")}
_ALSO_WORDS = {"west", "mat", "timing", "summary", "harvest", "ssb"}
_UNSAFE_ENDINGS = {"ln", "dn", "lw", "dw", "lf", "se", "cv", "sd"}  # codn.dat is N, not discards

_WEIGHT = r"\b(weights?|wts?|wgts?|mass|waa)\b"
_INDEX = r"\b(survey|index|indices|cpue|lpue|tuning|per (tow|hour|haul|day|unit)|catch rate)"
_DISCARDS = r"\bdis(card\w*|c)?\b"
_SHARES = (
    r"\b(prop(ortions?|s)?|frac(tions?)?|shares?|percent\w*|paa|comps?|compositions?|ratios?)\b"
)
_PHRASES = (  # the first that matches counts
    (r"\b(prop\w*|p|fraction|share)( of)? f\b|\bf before|harvest spwn", "f_before_spawning"),
    (r"\b(prop\w*|p|fraction|share)( of)? m\b|\bm before|\bm spwn", "m_before_spawning"),
    (rf"(?=.*{_SHARES}).*\bland(ed|ings?)?\b(?! at age)", LANDED_FRACTION),
    (r"fishing mort|total mort|(stock|population) n(umbers)?\b|\b[fnz] at age", "results"),
    (r"\b(expected|parameters|sel pattern)\b", "results"),
    (r"\b(results?|outputs?|residuals?|selectivity|fitted|predicted|retro\w*)\b", "results"),
    (r"\b(cvs?|sd|se|sigma|var|variances?|standard (errors?|deviations?))\b", ERRORS),
    (r"\b(survey|index) tim(es?|ings?)$", TIMING),
    (r"\blengths?\b", "lengths"),
    (r"(?<!unit )(?<!unit of )\beffort\b", "effort"),
    (r"\bpartial\b|\bmaa tune\b", "of_an_index"),
    (r"\bmatur|\bogive", "maturity"),
    (r"\bnat\w* mort|^mortality$|\bm at age$", "natural_mortality"),
    (rf"(?=.*{_INDEX}).*{_WEIGHT}(?! per\b)", "of_an_index"),
    (rf"(?=.*{_DISCARDS}).*(\brates?\b|\bsurvival|\bmortality|{_SHARES})", "shares"),
    (_INDEX, INDEX),
    (r"\b(ssb|(?<!catch )biomass) at age|\bestimated [fn]\b", "results"),
    (rf"(?=.*{_DISCARDS}).*\b(tonnes|in weight)\b", "discard_totals"),
    (rf"(?=.*{_DISCARDS}).*{_WEIGHT}", DISCARDED_WEIGHT),
    (_DISCARDS, DISCARDED),
    (r"\b(yield|tonnes)\b|catch in weight", LANDINGS),
    (rf"^(?!.*({_WEIGHT}|numbers|\bage\b|\bn\b)).*landings", LANDINGS),
    (rf"(?=.*{_WEIGHT}).*\bland(ed|ings?)?\b", LANDED_WEIGHT),
    (rf"(?=.*{_WEIGHT}).*\bcatch\b", CATCH_WEIGHT),
    (rf"(?=.*{_WEIGHT}).*\b(spawning|ssb)\b", "spawning_weight"),
    (_WEIGHT, "weight"),
    (r"\bcatch prop\b", "shares"),
    (r"\bland(ed|ings)\b", LANDED),
    (r"\bcatch(es)?\b", CATCH),
)
_WITH_DISCARDS = re.compile(r"(landings )?(incl\w*|with|and|plus) discards|landings discards")
_WITHOUT_DISCARDS = re.compile(r"(excl\w*|without|no) discards")
_CATCH_IN_A_NAME = re.compile(r"(.*?)(?:catage|latage|canum|caa|catch(?:es)?)(.*)")
_SPOKEN = {"weight": "stock weight", CATCH: "catch at age"}


def by_code(code: int) -> str | None:
    return _CODES.get(code)


def by_title(title: str) -> str | None:
    words = _WITHOUT_DISCARDS.sub("landed", _WITH_DISCARDS.sub("catch", words_of(title)))
    return next((role for phrase, role in _PHRASES if re.search(phrase, words)), None)


def by_name(name: str) -> str | None:
    """Tell the role from the name of a sheet or a column, or of a file without its extension."""
    if told := _by_short_name(name):
        return told
    words = words_of(name).split()
    if not {"notes", "readme", "info", "description", "metadata"}.isdisjoint(words):
        return "notes"
    inside = [_ROLE_OF[x] for x in words if x in _ROLE_OF and len(x) > 2 and x not in _ALSO_WORDS]
    told = by_title(name)
    # In a name such as survey_catage or catage_cv, the plain word says more.
    return inside[0] if inside and told in (None, LANDINGS, LANDED) and len(inside) == 1 else told


def by_last_word(name: str) -> str | None:
    """Tell the role from the last word of a name, reading ``cod_cn`` as ``cn``."""
    return _ROLE_OF.get(words_of(name).rpartition(" ")[2])


def by_ending(name: str) -> str | None:
    """Tell the role as `by_name` does, or else by its ending, reading ``codcn`` as ``cn``."""
    if told := by_name(name) or by_last_word(name):
        return told
    words = words_of(name)
    ending = max((short for short in _ROLE_OF if words.endswith(short)), key=len, default="")
    return "other" if ending in _UNSAFE_ENDINGS else _ROLE_OF.get(ending)


def by_names(names: list[str]) -> list[str | None]:
    """Tell the roles of tables that are kept together.

    What the catch's name has around it, as in ``ex1_caa`` or ``CatchSWO``, is the stock's name, and
    is ignored in the others.
    """
    found = [_CATCH_IN_A_NAME.fullmatch(x.lower()) for x in names if by_name(x) in (CATCH, None)]
    affixes = [
        (match[1], match[2])
        for match in filter(None, found)
        if sum(x.lower().startswith(match[1]) and x.lower().endswith(match[2]) for x in names) > 1
    ]

    def role(name: str) -> str | None:
        for before, after in affixes:
            rest = name.lower().removeprefix(before).removesuffix(after)
            told = _by_short_name(rest) or by_name(name) or by_name(rest)
            if told and len(rest) == len(name) - len(before + after):
                return told
        return by_name(name)

    return [role(name) for name in names]


def of_whole_catch(role: str | None) -> str | None:
    """Return the role of the whole catch in place of that of the landings.

    Landings stand for the catch wherever the two are not kept apart.
    """
    return {LANDED: CATCH, LANDED_WEIGHT: CATCH_WEIGHT}.get(role or "", role)


def spoken(role: str) -> str:
    return _SPOKEN.get(role, role.replace("_", " "))


def words_of(text: str) -> str:
    apart = re.sub("(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])", " ", text[:300])
    return " ".join(re.findall("[a-z]+", apart.lower()))


def _by_short_name(name: str) -> str | None:
    words = words_of(re.sub(r"\(.*?\)", "", name))
    return _ROLE_OF.get(re.sub(" (at|by) age$", "", words).replace(" ", ""))
