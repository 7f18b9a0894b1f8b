"""The ``jaxstock`` command, and ``python -m jaxstock``."""

import gc

_OBJECTS_PER_COLLECTION = 1_000_000


def main() -> None:
    # Importing makes many objects that live long. Searching them costs a tenth of a second run.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    from jaxstock.cli import app

    try:
        app(prog_name="jaxstock")
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
