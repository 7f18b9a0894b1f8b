"""Small ASPIC files, written from the red grouper example."""

import jaxstock as js

STOCK = js.example("red-grouper").data
ROWS = [
    f"{year} {cpue} {catch:.0f}"
    for year, cpue, catch in zip(
        STOCK.years, STOCK.indices[0].values.values, STOCK.removals, strict=True
    )
]
HEADER = {
    "mode": "BOT  ## Run mode",
    "title": "'Red grouper'",
    "model": "LOGISTIC YLD SSE",
    "verbosity": "112",
    "trials": "600",
    "search": "0 100000",
    "simplex": "1d-8",
    "restarts": "3d-8 8",
    "steps": "1d-4 6",
    "ceiling": "8d0",
    "penalty": "1",
    "series": "1",
    "weights": "1d0",
    "b1": "0.5d0",
    "msy": "9.0e5",
    "k": "9.0e6",
    "q": "5d-8",
    "flags": "1 1 1 1",
    "msy_bounds": "2e4 2e8",
    "k_bounds": "1e5 1e9",
    "seed": "82184571",
    "years": "31",
}
VERSION_7 = """ASPIC-V7
# A comment
"Red grouper"
BOT 102 500 90
LOGISTIC YLD SSE
31 1
0 30000
1e-8 3e-8 1e-4
8 6 24
1234
B1K 0.5 1 0.01 3 penalty 1
MSY 9e5 1 2e4 2e8
Fmsy 0.2 1 0.01 2
q 4e-7 1 1 1e-9 1e-4
DATA
"Combined"
CC
""" + "\n".join(ROWS)


def version_5(blocks=('"Combined"', "CC", *ROWS), **records):
    return "\n".join([*(HEADER | records).values(), *blocks, ""])
