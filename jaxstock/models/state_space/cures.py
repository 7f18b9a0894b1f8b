"""What it means that a parameter cannot be estimated, and the setting that cures it. No JAX."""

from collections.abc import Mapping

from jaxstock._base.text import listed
from jaxstock.errors import Unsound, format_key

_VANISHED = {
    "f_sd": ("F does not change from year to year there", "model.f_sd_groups"),
    "process_sd": ("the model finds no noise in those numbers", "model.process_sd_groups"),
    "sd": ("the model follows those observations exactly", "its fleet's sd_groups"),
}


def cure(names: list[str], how: str, kinds: Mapping[str, str], recruitment: str) -> str:
    """``how`` is ``"zero"``, ``"bounded"`` or ``"undetermined"``."""
    name, found = names[0], {kinds[name] for name in names}
    held = format_key(("model", "fixed", name))
    if "curve" in found:
        curve = recruitment.title()
        return (
            f"The {curve} curve lies on a ridge: the recruits do not show how they depend on SSB, "
            'so many curves fit alike. Set model.recruitment = "random-walk".'
        )
    if how == "zero" and kinds[name] in _VANISHED:
        meaning, groups = _VANISHED[kinds[name]]
        return (
            f"So {meaning}, and its limits may be too narrow. Join it to other ages in {groups}, "
            f"or hold it with {held} = 0.1."
        )
    if found == {"correlation"}:
        return (
            "F changes alike at all ages. Join them in model.shared_f, or hold the correlation "
            f"with {held} = 2.5."
        )
    if found == {"distance"}:
        return "Set correlated = false for that fleet, or join ages in its correlation_groups."
    if "q" in found and how == "undetermined":
        return Unsound(
            "So the indices do not show how large the stock is. Give more ages one catchability "
            "in shared_q, or hold one in model.fixed."
        )
    if "scale" in found:
        return "Scale fewer years in model.catch_scaling, or give them one name."
    return f"Share {listed(names)} with other ages, or hold one in model.fixed."
