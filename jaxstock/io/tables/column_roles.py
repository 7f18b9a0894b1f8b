"""Tell from its heading whether a column by year is a catch, an index, or neither."""

import re
import unicodedata
from collections.abc import Iterable

from jaxstock.io.tables.labels import TOTAL

_UNIT = r"([ _.]?(t|tons|tonnes|mt|kg)|\s*[(\[].*[)\]])?"
CATCH = re.compile(rf"(total[ _.]?)?(catch(es)?|yield|removals){_UNIT}", re.IGNORECASE)
LANDINGS = re.compile(rf"(total[ _.]?)?landings{_UNIT}", re.IGNORECASE)
DISCARDS = re.compile(rf"(total[ _.]?)?discards{_UNIT}", re.IGNORECASE)


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


ERROR = "a measure of error or a confidence limit"
EFFORT = "effort"
COUNT = "a count of samples"
OF_THE_CATCH = "a catch or a quota"
_TIME = "a time of year"
_RESULT = "a result of a fit"

INDEX_WORDS = _set("index indices indice idx cpue lpue wpue npue survey abundance")
VARIANCES = _set("var variance variances")
ERRORS = VARIANCES | _set(
    "cv cvs se sd sem sigma std stdev stddev stdv sdev dev stderr sterr serr err error errors rse "
    "pse deviation deviations uncertainty precision ci cl lcl ucl lci uci lcb ucb lwr upr conf "
    "stderror sderr confidence quantile percentile desviacion desvio ecart erreur fehler"
)
CATCHES = _set("catch catches landings discards yield removals")
QUOTAS = _set("tac quota quotas advice abc acl ofl")
_COUNTS = _set("hauls tows stations samples trips records observations")
_UNLESS_A_RATE = {
    EFFORT: _set("effort esfuerzo esforco sforzo aufwand innsats"),
    OF_THE_CATCH: CATCHES | QUOTAS,
    "a weight or an age": _set("weight weights age"),
}
_ALONE = {  # words that may as well be part of a place's or a survey's name
    ERROR: _set("lower upper low high lo hi up min max l u q p lb ub ll ul inf sup"),
    COUNT: _COUNTS
    | _set(
        "n nb count counts size sets vessels boats days hours hrs hooks trip haul tow station "
        "sites fishers licences licenses kw kwdays"
    ),
    _TIME: _set("month quarter season timing time date day start end"),
    "not a measure of abundance": _set(
        "depth temp temperature sst salinity nao price length latitude longitude lat lon"
    ),
    _RESULT: _set("f fbar z m fit fitted pred predicted residual residuals resid"),
}
_FILLERS = INDEX_WORDS | _set(
    "of no nr number num limit bound mean total positive pos fished sample sampled valid at sea "
    "bottom fishing log ln fac factor obs"
)
_AFFIX = "|".join(sorted(INDEX_WORDS | {"log", "ln", "fac", "factor"}))
_RUN_TOGETHER = (  # as in stdevfac, cpuese, ntrips and daysfished
    re.compile(
        rf"({_AFFIX})?({'|'.join(sorted(ERRORS | {'lower', 'upper', 'effort'}))})({_AFFIX})?"
    ),
    re.compile(
        rf"(n|no|nb|nr|num|number|total|sea|fishing|boat)?"
        rf"({'|'.join(sorted(_ALONE[COUNT] - {'n', 'nb'}))}|obs|samp|sample|set|vessel)"
        r"(size|fished|atsea)?"
    ),
)
_KINDS_OF_CATCH = _set(
    "commercial recreational rec sport artisanal industrial subsistence domestic foreign bycatch "
    "discarded landed unreported unallocated misreported iuu illegal other others"
)
_FLEETS = _KINDS_OF_CATCH | _set(
    "fleet fleets fishery gear metier trawl trawls trawler trawlers otter beam seine seiners "
    "purse longline longlines longliners line lines handline hook troll pole baitboat net nets "
    "gillnet gillnets driftnet trammel trap traps pot pots creel dredge jig harpoon dive ll ps bb "
    "gn otb charter headboat inshore offshore coastal pelagic demersal discards landings area "
    "zone region division north south east west northern southern eastern western male males "
    "female females spring summer autumn fall winter quarter season research bay bank gulf shelf "
    "coast island river lake argentina australia belgium brazil canada chile china denmark "
    "england faroes finland france germany greenland iceland indonesia ireland italy japan korea "
    "mexico morocco namibia netherlands norway peru poland portugal russia scotland spain sweden "
    "taiwan uk uruguay us usa"
)
_SURVEYS = _set("acoustic aerial video camera visual egg eggs larval biomass ssb ibts bits bts")
_ESTIMATES = _set(
    "reported official nominal estimate estimates estimated est reconstructed reconstruction "
    "corrected adjusted revised updated raised original previous old new final preliminary best "
    "base baseline alt alternative alternate scenario sensitivity option version run low high "
    "lower upper min max median ices wg acom fao sau"
)
_STANDARDISED = _set("std standardised standardized")
_TOTALS = _set("total totals tot subtotal sum all combined overall totaal totalt totale gesamt")
_OF_THE_WHOLE = _TOTALS | _set(
    "grand of fleets gears countries areas catch catches removals t mt kg tons tonnes"
)


def catch_among(headings: Iterable[str]) -> list[str]:
    """Return the heading of the total catch, or those of the landings and the discards."""
    catch, landings, discards = (
        [heading for heading in headings if form.fullmatch(heading)]
        for form in (CATCH, LANDINGS, DISCARDS)
    )
    if catch:
        return catch if len(catch) == 1 else []
    return landings + discards if len(landings) == 1 and len(discards) < 2 else []


def is_named_as_an_index(heading: str) -> bool:
    own = words(heading)
    return bool(own & INDEX_WORDS) or (_is_a_rate(heading) and bool(own & {"catch", "kg"}))


def is_named_as_a_source(heading: str) -> bool:
    """Return whether it names a fleet, a place or a kind of survey, as an index's heading may."""
    own = words(heading)
    is_fleet = is_named_as_a_fleet(heading) and not (own and own <= _KINDS_OF_CATCH)
    return is_fleet or bool(own & _SURVEYS) or _is_a_rate(heading)


def is_named_as_an_estimate(heading: str) -> bool:
    return bool(words(heading) & _ESTIMATES or re.search(r"20\d\d|[vV]\d", heading))


def is_named_as_a_fleet(heading: str) -> bool:
    """Return whether it names a gear, a place or another part of a catch, or is a code."""
    is_code = bool(re.fullmatch(r"[A-Za-z]?[ _.]?(\d{1,2}( \d{1,2})*)?", heading))
    return (is_code or bool(words(heading) & _FLEETS)) and not is_named_as_a_total(heading)


def is_named_as_a_total(heading: str) -> bool:
    own = words(heading)
    return bool(own & _TOTALS or TOTAL.fullmatch(heading)) and not own & {"other", "others"}


def is_named_as_the_whole(heading: str) -> bool:
    """Return whether it names the total of all the catch, and not that of one part."""
    return is_named_as_a_total(heading) and words(heading) <= _OF_THE_WHOLE


def estimates_among(headings: Iterable[str]) -> list[str]:
    """Return any headings that read as versions of one catch, such as Official and ICES."""
    groups: dict[frozenset[str], list[str]] = {}
    for heading in headings:
        # Estimates of one fleet are rivals, and those of different fleets are not.
        groups.setdefault(words(heading) & _FLEETS - {"landings"}, []).append(heading)
    for group in groups.values():
        versions = any(map(is_named_as_an_estimate, group))
        units = {words(x) & {"t", "mt", "kg", "lb", "lbs", "numbers"} for x in group} - {_set("")}
        if len(group) > 1 and (versions or len(units) > 1):
            return group
    return []


def not_indices(headings: Iterable[str]) -> dict[str, str]:
    """Say what each column that is not an index seems to hold."""
    spelled = {heading: words(heading) for heading in headings}
    doubtful = frozenset().union(*_ALONE.values())
    # "Trawl lower" is a limit if there is a column "Trawl", but "Lower Bay" is a place.
    names = _FILLERS.union(*(own for own in spelled.values() if not own & doubtful))
    everywhere = frozenset().union(*spelled.values())
    # SE and N may be points of the compass.
    exempt = {"se"} if everywhere & {"ne", "nw", "sw"} else set()
    exempt |= {"n"} if _set("s") in spelled.values() else set()
    exempt |= {"ll"} if not everywhere & {"ul"} else set()  # a longline, or else a lower limit
    # Beside a nominal CPUE, "std" stands for standardised.
    is_standardised = "nominal" in everywhere and bool(everywhere & _STANDARDISED)
    exempt |= {"std"} if is_standardised else set()
    found = {}
    for heading, all_words in spelled.items():
        is_subdivision = re.search(r"(?<![A-Za-z])SD[ _.]?[23]\d", heading)
        own = all_words - exempt - ({"sd"} if is_subdivision else set())
        is_rate = _is_a_rate(heading)
        reasons = [ERROR] if own & ERRORS or re.fullmatch(r"\D?[\d.]+ ?%", heading) else []
        reasons += [what for what, these in _UNLESS_A_RATE.items() if own & these and not is_rate]
        if own & _COUNTS and not (is_rate or own & INDEX_WORDS):
            reasons.append(COUNT)
        if own & {"log", "ln"} and own & INDEX_WORDS:
            reasons.append("the logarithm of an index")
        if is_standardised and "nominal" in own:
            reasons.append("the nominal form of a standardised index")
        if "msy" in heading.lower():
            reasons.append(_RESULT)
        is_numbered = re.fullmatch(r"[A-Za-z][ _.]?[1-4]", heading)
        is_per_sample = is_rate or (own & {"tow", "haul", "trip"} and own & {"mean", *INDEX_WORDS})
        if own - names <= doubtful and not is_numbered:
            reasons += [
                what
                for what, these in _ALONE.items()
                if own & these and not (what == COUNT and is_per_sample)
            ]
        if reasons:
            found[heading] = reasons[0]
    return found


def beside_indices(names: Iterable[str]) -> dict[str, str]:
    """Do as `not_indices` does for the names of tables, where N or age may describe an index."""
    spelled = {name: words(name) for name in names}
    neutral = _set("n l u q p f z m age weight weights time size count counts low high") | CATCHES
    plain = {name: " ".join(sorted(own - neutral)) for name, own in spelled.items()}
    reasons = not_indices(plain.values())
    found = {name: reasons[text] for name, text in plain.items() if text in reasons}
    # A survey may be named for its time of year, and "std" may stand for standardised.
    return {
        name: reason
        for name, reason in found.items()
        if reason != _TIME and spelled[name] & ERRORS != {"std"} and "unit" not in spelled[name]
    }


def words(heading: str) -> frozenset[str]:
    """Return the Latin words of a heading, without case or accents, and with compounds split."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", heading))
    found: list[str] = []
    for word in re.findall("[a-z]+", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", plain).lower()):
        match = next(filter(None, (form.fullmatch(word) for form in _RUN_TOGETHER)), None)
        pieces = [piece for piece in match.groups() if piece] if match else [word]
        is_count = match and match.re is _RUN_TOGETHER[1] and len(pieces) > 1
        found += ["n", "samples"] if is_count else pieces
    return frozenset(found)


def _is_a_rate(heading: str) -> bool:
    own = words(heading)
    return "per" in own or "/" in heading or {"catch", "rate"} <= own
