import gc
import os

import pytest

# These run many small recordings, on which threads only take turns. The other files keep theirs.
ONE_THREAD = (
    *("test_hazards", "test_movie", "test_parts", "test_scoreboard", "test_progress"),
    *("sensor", "motion", "screening", "fusion", "finishing", "cli", "viewer"),
)


@pytest.fixture(autouse=True)
def threads(request, monkeypatch):
    shares_the_cores = "PYTEST_XDIST_WORKER" in os.environ
    if shares_the_cores and {request.path.stem, request.path.parent.name} & set(ONE_THREAD):
        monkeypatch.setenv("TURBSUB_THREADS", "1")


@pytest.fixture(autouse=True)
def quick_collections():
    """Closing a viewer collects garbage, which need not walk through all that was imported."""
    gc.freeze()
