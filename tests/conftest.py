import gc
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

# The first example of a property pays for compilation, so none has a deadline.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40
)
settings.load_profile("seeded")


def pytest_collection_finish():
    # Compiling makes garbage fast, and each collection would look through all of napari.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="module")
def earlier_objects_frozen():
    """napari collects with each layer removed, through all that has been compiled."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def public_data():
    """A folder of public microscope files, which are not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("NAPARI_RESAMPLE_DATA", default))
    if not folder.is_dir():
        pytest.skip("no public data; set NAPARI_RESAMPLE_DATA to its folder")
    return folder
