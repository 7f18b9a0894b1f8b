"""The ``jaxstock`` command, and ``python -m jaxstock``."""

import gc

_OBJECTS_PER_COLLECTION = 200_000


def main() -> None:
    # Importing, tracing and plotting make many objects that live long: searching them is waste.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    from jaxstock.cli import app

    try:
        app(prog_name="jaxstock")
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
