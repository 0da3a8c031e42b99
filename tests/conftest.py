import gc
import os
import warnings

import pytest
from hypothesis import settings

from wassertest import ReliabilityWarning
from wassertest.engine import rows, schedule, tiled, workspace
from wassertest.results import labelling, records, saved_file

os.environ["MPLBACKEND"] = "Agg"
gc.set_threshold(50_000)  # each collection walks the many objects of the imported libraries
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def flagged():
    """For tests whose data are meant to be flagged."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)
        yield


@pytest.fixture
def shrink(monkeypatch):
    """Return a switch that makes small data take the path of data larger than memory."""

    def switch(tile=1500, run_values=2**23, held=2**28):
        monkeypatch.setattr(schedule, "WHOLE_CELL_VALUES", (tile, tile))
        monkeypatch.setattr(tiled, "TILE_VALUES", (tile, tile))
        monkeypatch.setattr(tiled, "RUN_VALUES", run_values)
        monkeypatch.setattr(workspace, "HELD_BYTES", held)

    return switch


@pytest.fixture
def enlarge(monkeypatch):
    """Return a switch that makes a small result take the paths of a large one."""

    def switch(keep_values=False, on_disk=False):
        if keep_values:
            monkeypatch.setattr(records, "MANY_CELLS", 4)
        if on_disk:
            monkeypatch.setattr(rows, "PART_VALUES", 48)
            monkeypatch.setattr(rows, "MOST_IN_MEMORY", 0)
            monkeypatch.setattr(labelling, "_SHARE_OF_MEMORY", 0)
            monkeypatch.setattr(saved_file, "LAZY_BYTES", 0)

    return switch
