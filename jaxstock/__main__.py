"""The ``jaxstock`` command, and ``python -m jaxstock``."""

import gc
import sys

_OBJECTS_PER_COLLECTION = 1_000_000
_SWITCH_SECONDS = 0.001


def main() -> None:
    # Importing and tracing make many objects that live long: searching them is waste.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    # A thread that calls compiled code waits this long each time for one that is tracing.
    sys.setswitchinterval(_SWITCH_SECONDS)
    from jaxstock.cli import app

    try:
        app(prog_name="jaxstock")
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
