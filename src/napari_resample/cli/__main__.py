"""Run the command as ``python -m napari_resample.cli``."""

from . import main

if __name__ == "__main__":
    raise SystemExit(main())
