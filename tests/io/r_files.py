"""Write small files as R's save and saveRDS do, with objects made from the blackfin example."""

import gzip
import struct
from typing import Any, NamedTuple

import numpy as np

from tests.io.stock_files import CATCH, MATURITY, SURVEY, WEIGHT

NULL = struct.pack(">i", 254)


class R(NamedTuple):
    """A value with attributes. With no value, it is an S4 object."""

    value: Any
    attributes: dict


def _ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def _string(text):
    return _ints(9 | 8 << 12, len(text.encode())) + text.encode()


def _pairs(named):
    cells = (_ints(2 | 1 << 10, 1) + _string(name) + _item(x) for name, x in named.items())
    return b"".join(cells) + NULL


def _item(item):
    value, attributes = item if isinstance(item, R) else (item, {})
    if isinstance(value, dict):
        value, attributes = tuple(value.values()), {"names": list(value)} | attributes
    if value is None:
        kind, body = 25, b""
    elif isinstance(value, tuple):
        kind, body = 19, _ints(len(value)) + b"".join(map(_item, value))
    elif (array := np.atleast_1d(value)).dtype.kind == "U":
        kind, body = 16, _ints(array.size) + b"".join(map(_string, array.tolist()))
    else:
        kind, body = 14, _ints(array.size) + array.astype(">f8").tobytes(order="F")
        attributes = ({"dim": list(array.shape)} if array.ndim > 1 else {}) | attributes
    if not attributes:
        return _ints(kind) + body
    return _ints(kind | 1 << 9) + body + _pairs(attributes)


def save_rds(path, value):
    path.write_bytes(gzip.compress(b"X\n" + _ints(2, 0x40000, 0x20300) + _item(value)))
    return path


def save(path, **objects):
    path.write_bytes(gzip.compress(b"RDX2\nX\n" + _ints(2, 0x40000, 0x20300) + _pairs(objects)))
    return path


def _labels(values):
    return [str(x) for x in values]


def matrix(values, years=CATCH.years, ages=CATCH.ages):
    cells = np.broadcast_to(values, (len(years), len(ages)))
    return R(cells, {"dimnames": (_labels(years), _labels(ages))})


def quant(values, years=CATCH.years, ages=CATCH.ages, **others):
    labels = {"age": ages, "year": years, "unit": ["unique"], "season": ["all"]}
    labels |= {"area": ["unique"], "iter": [1]} | others
    cells = np.broadcast_to(values, (len(years), len(ages))).T[:, :, None, None, None, None]
    cells = np.broadcast_to(cells, [len(x) for x in labels.values()])
    return R(cells, {"dimnames": {name: _labels(x) for name, x in labels.items()}})


def named(**numbers):
    return R(list(numbers.values()), {"names": list(numbers)})


def fl_stock(**changes):
    slots = {"catch.n": CATCH.values, "catch.wt": WEIGHT, "stock.wt": 0.9 * WEIGHT, "m": 0.2}
    slots |= {"mat": MATURITY, "harvest.spwn": 0.1, "m.spwn": 0.3}
    slots |= dict.fromkeys(("landings.n", "landings.wt", "discards.n", "discards.wt"), np.nan)
    slots = {name: quant(x) for name, x in slots.items()}
    slots["range"] = named(min=1, max=10, plusgroup=10, minfbar=3, maxfbar=5)
    return R(None, slots | {"class": "FLStock"} | changes)


def fl_index(**changes):
    slots = {"name": "Otter trawl", "index": quant(SURVEY.values, SURVEY.years, SURVEY.ages)}
    slots |= {"index.q": quant(np.nan), "range": named(startf=0.25, endf=0.75)}
    return R(None, slots | {"class": "FLIndex"} | changes)


def sam_data(weight=np.nan, **changes):
    """Return what setup.sam.data does. ``weight`` is that of the catch, by year and age."""
    rows = [
        (year, fleet, age, table.values[i, j], np.broadcast_to(own, table.values.shape)[i, j])
        for fleet, table, own in ((1, CATCH, weight), (2, SURVEY, np.nan))
        for i, year in enumerate(table.years)
        for j, age in enumerate(table.ages)
    ]
    rows = np.array(sorted(rows))
    data = {"fleetTypes": [0, 2], "sampleTimes": [0, 0.5], "years": list(CATCH.years)}
    data |= {"aux": rows[:, :3], "logobs": np.log(np.where(rows[:, 3] > 0, rows[:, 3], np.nan))}
    data |= {"weight": rows[:, 4], "natMor": matrix(0.2), "propMat": matrix(MATURITY)}
    data |= {"stockMeanWeight": matrix(0.9 * WEIGHT), "propM": matrix(0.3)}
    for name, values in {"catchMeanWeight": WEIGHT, "propF": 0.1, "landFrac": 1.0}.items():
        cells, attributes = matrix(values)
        data[name] = R(cells[:, :, None], attributes)
    return R(data | changes, {"fleetNames": ["Residual catch", "Otter trawl"]})


def sam_conf(entries):
    """Return the list that loadConf makes of these entries of a model.cfg."""
    conf = {}
    for name, text in entries.items():
        if '"' in text:
            words = text.replace('"', "").split()
            levels = sorted(set(words))
            conf[name] = R([levels.index(x) + 1 for x in words], {"levels": levels})
        else:
            rows = [row.replace("NA", "nan").split() for row in text.split("\n")]
            conf[name] = np.array(rows if len(rows) > 1 else rows[0], float)
    return conf
