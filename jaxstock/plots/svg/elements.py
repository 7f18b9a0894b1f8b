"""SVG's own elements, as text. Lengths are in points, from the top left of the page."""

import math
import re
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from jaxstock.plots.svg.axis import FONT_SIZE

LINE_HEIGHT = 1.3  # of the font's size
_CHARACTER = 0.62  # likewise: a digit's width in the widest of the usual fonts
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def element(tag: str, content: str = "", /, **attributes: object) -> str:
    """``stroke_width=1`` becomes ``stroke-width="1"``, and None is left out."""
    values = {name: f"{x:.5g}" if isinstance(x, float) else x for name, x in attributes.items()}
    listed = "".join(f' {k.replace("_", "-")}="{x}"' for k, x in values.items() if x is not None)
    return f"<{tag}{listed}>{content}</{tag}>" if content else f"<{tag}{listed}/>"


def route(x: ArrayLike, y: ArrayLike) -> str:
    """A path through these points, with a gap wherever one is NaN."""
    steps, command = [], "M"
    for across, down in zip(np.ravel(x).tolist(), np.ravel(y).tolist(), strict=True):
        is_gap = math.isnan(across + down)
        steps.append("" if is_gap else f"{command}{across:.1f} {down:.1f}")
        command = "M" if is_gap else "L"
    return "".join(steps)


def box(left: float, right: float, top: float, bottom: float) -> str:
    return f"M{left:.1f} {top:.1f}H{right:.1f}V{bottom:.1f}H{left:.1f}Z"


def text(
    x: float, y: float, words: str, size: float = FONT_SIZE, anchor: str = "start", **style: object
) -> str:
    """Its first line is centred on ``y``, and any others follow below."""
    return "".join(
        element(
            "text",
            escape(_NOT_IN_XML.sub(" ", line)),
            x=float(x),
            y=float(y + size * (0.35 + LINE_HEIGHT * row)),
            font_size=size,
            text_anchor=anchor,
            **style,
        )
        for row, line in enumerate(words.splitlines())
    )


def text_width(words: str, size: float = FONT_SIZE) -> float:
    return _CHARACTER * size * max(map(len, words.splitlines()), default=0)


def text_height(words: str, size: float = FONT_SIZE) -> float:
    return LINE_HEIGHT * size * len(words.splitlines())
