"""The options, as far as the toolbox's own runs show what they mean. The rest is refused."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

from numpy.typing import NDArray

from jaxstock._base.text import ages_named
from jaxstock.errors import Caution, Note
from jaxstock.io.noaa_adapt.sections import Section, Sections
from jaxstock.io.translation import Translation


class Flags(NamedTuple):
    """The line under OPTIONS. Rivard weights are already in the file's tables."""

    plus_group: int
    forward: int
    third: int
    rivard_stock_weights: int
    rivard_spawning_weights: int
    heincke: int
    mean_recruits: int
    eighth: int
    same_rule_in_last_year: int
    rivard_years: int


def read_flags(section: Section) -> Flags:
    flags = Flags(*section.wholes(len(Flags._fields), "the switches"))
    for position, value in enumerate(flags[:-1], 1):
        if value not in (0, 1):
            raise section.error(f"has {value} as switch {position}. Only 0 and 1 are supported.")
    if (flags.plus_group, flags.third, flags.eighth) != (1, 0, 1):
        position = 1 if not flags.plus_group else 3 if flags.third else 8
        raise section.error(
            f"has {flags[position - 1]} as switch {position}, which is not supported. Switches "
            "1, 3 and 8 are read only as 1, 0 and 1, as in runs with a plus group, the classic "
            "full F, the exact catch equation and no chi weights. Set them so, run 'jaxstock "
            "init', and change stock.plus_group or model.catch_equation there."
        )
    if flags.heincke == flags.same_rule_in_last_year:
        raise section.error(
            f"has {flags.heincke} as both switch 6 and switch 9, which is not supported. F at the "
            "oldest age is read as 0 and 1 (the arithmetic mean, in all years) or as 1 and 0 "
            "(Heincke's method, and partial recruitment in the last year). Use one of those."
        )
    return flags


def read_model(
    sections: Sections,
    translation: Translation,
    flags: Flags,
    years: range,
    ages: range,
    n_estimated: int,
    m: NDArray,
) -> None:
    def put(key: str, value: Any, keyword: str) -> None:
        translation.set(f"model.{key}", value, sections[keyword].place)

    translation.set("model.kind", "adapt")
    estimated = sections["AGE ESTIMATE"].wholes(n_estimated, "the ages that PARAM estimates")
    if len(set(estimated) & set(ages[:-1])) < n_estimated:
        fault = f"should list ages from {ages[0]} to {ages[-2]}, each once. Correct it."
        raise sections["AGE ESTIMATE"].error(fault)
    put("estimate_ages", _listed(estimated), "AGE ESTIMATE")
    names = [f"survivors_age_{age}" for age in estimated]
    guesses = sections["STOCK ESTIMATE"].numbers(n_estimated, "a start for each estimated age")
    put("guesses", dict(zip(names, guesses, strict=True)), "STOCK ESTIMATE")
    bounds = sections["STOCK MIN-MAX"].numbers(2, "the bounds on survivors")
    put("bounds", dict.fromkeys(names, bounds), "STOCK MIN-MAX")

    put("plus_group_method", "forward" if flags.forward else "equal-f", "OPTIONS")
    ratios = sections["F-PLUS"].numbers(len(years), "a ratio for each year")
    if set(ratios) != {1}:
        runs = groupby(zip(years, ratios, strict=True), lambda pair: pair[1])
        put("f_ratio", [{"first_year": next(run)[0], "value": x} for x, run in runs], "F-PLUS")
    put("oldest_f_ages", _listed(_oldest_f_ages(sections["AGES-F"], flags, ages, m)), "AGES-F")
    if flags.heincke:
        put("oldest_f_mean", "heincke", "OPTIONS")
    put("mean_f_ages", _listed(sections["AGES-SUMMARY"].span(ages, "ages")), "AGES-SUMMARY")
    for key, value in _last_year(sections["PARTIAL RECRUIT"], flags, ages, estimated).items():
        put(key, value, "PARTIAL RECRUIT")

    if flags.mean_recruits:
        period = sections["YEAR_RANGE"].span(years, "years")
        put("recruitment_years", [period[0], period[-1]], "YEAR_RANGE")
    elif ages[0] not in estimated:
        translation.notes.append(
            Caution(
                f"the file gives no mean for age {ages[0]} in {years.stop}, so jaxstock takes its "
                "own. Check model.recruitment_years before a forecast.",
                "recruitment-years-assumed",
                sections["OPTIONS"].subject,
            )
        )
    translation.notes.append(
        Note(
            "the toolbox's settings for its search, bootstrap and retrospective are not used.",
            "setting-ignored",
            sections.path.name,
        )
    )


def _listed(ages: Sequence[int]) -> str:
    return ", ".join(map(str, ages))


def _oldest_f_ages(section: Section, flags: Flags, ages: range, m: NDArray) -> range:
    """Heincke's Z is from the survival of all but the last of these ages, taken together."""
    given = section.span(ages[:-1], "true ages")
    if not flags.heincke:
        return given
    if len(given) < 2:
        raise section.error("has one age, and Heincke's method needs two or more. Give a range.")
    if (m[:, [ages.index(age) for age in given[:-1]]] != m[:, [-2]]).any():
        raise section.error(
            f"asks for Heincke's method over {ages_named(given)}, where M differs from that of "
            f"age {ages[-2]}, and it is not known which M the toolbox subtracts. Write 0 and 1 as "
            f"switches 6 and 9 of OPTIONS and {given[0]}-{given[-2]} here, and set "
            'model.oldest_f_mean = "heincke", which takes each age\'s own M.'
        )
    return given[:-1]


def _last_year(section: Section, flags: Flags, ages: range, estimated: list[int]) -> dict[str, Any]:
    """Full F is the mean over the fully recruited ages whose survivors are estimated. An age
    whose survivors are not takes its partial recruitment times that."""
    values = section.numbers(len(ages) - 1, "one for each age below the plus group")
    partial, oldest = dict(zip(ages, values, strict=False)), ages[-2]
    full = [age for age in ages[:-2] if partial[age] == 1 and age + 1 in estimated]
    linked = [age for age in ages[:-2] if age + 1 not in estimated]
    if not full and (linked or not flags.same_rule_in_last_year):
        raise section.error("is 1 at no age whose survivors are estimated. Full F needs one.")
    settings: dict[str, Any] = {}
    if linked:
        reference = _listed(full) if len(full) > 1 else full[0]
        settings["linked_f"] = {age: {"age": reference, "ratio": partial[age]} for age in linked}
    if not flags.same_rule_in_last_year:
        if partial[oldest] != 1:
            raise section.error(
                f"is {partial[oldest]:g} at the oldest true age, {oldest}, but only 1 is "
                "supported where it sets that age's F in the last year."
            )
        settings["last_oldest_f_ages"] = _listed(full)
    return settings
