import pytest

from tests.small_study import QUICK, run_here, small_study


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """Three subjects with one short simulated run each. Tests that change it work on a copy."""
    return small_study(tmp_path_factory.mktemp("small") / "bids")


@pytest.fixture(scope="session")
def small_out(small):
    """Its participant level, undisturbed and on one core."""
    run_here(small, small.with_name("out"), "participant", *QUICK, "--nprocs", 1)
    return small.with_name("out")
