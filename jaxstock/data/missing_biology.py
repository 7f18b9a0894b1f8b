"""Say where a stock's biology has placeholders, and what became of them."""

from collections.abc import Iterator

import numpy as np

from jaxstock._base.text import listed
from jaxstock.data.placeholders import NEAREST_YEARS
from jaxstock.data.stock import BIOLOGY, Stock
from jaxstock.errors import Caution, Message, Note

_FEW = 0.05  # of the cells


def missing_biology(stock: Stock) -> Iterator[Message]:
    """Yield messages for the cells that were filled, and for living fish that weigh nothing."""
    catch = stock.modelled_catch
    for name in BIOLOGY:
        if getattr(stock, name) is None:
            continue
        filled = np.isnan(stock.measured(name)) & (stock.biology(name)[:-1] > 0)
        if filled.any():
            text = (
                f"stock.{name} is zero or missing in {listed(catch.cells(filled))}, where there "
                f"is no catch. Each takes the mean at its age of the {NEAREST_YEARS} nearest years "
                "with a value, and is left out of other means. Give a value to use another."
            )
            # A catch weight with no catch multiplies nothing.
            routine = name == "catch_weight" or (filled.mean() < _FEW and not filled[-1].any())
            rank = Note if routine else Caution
            yield rank(text, "biology-filled")
    weightless = stock.biology("weight")[:-1] == 0
    if cells := catch.cells(weightless):
        text = (
            f"Fish have no weight in {listed(cells)}, so biomass leaves them out. Give it in "
            "stock.weight, unless they are yet to hatch on 1 January."
        )
        rank = Caution if weightless[:, np.array(stock.ages) > 0].any() else Note
        yield rank(text, "stock-without-weight")
