import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

import numpy as np  # noqa: E402
import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from lumiprep.simulate.optical import measure, scalp_signal, two_patch_probe  # noqa: E402
from lumiprep.simulate.physiology import block_design  # noqa: E402

pytest.register_assert_rewrite("tests.support", "tests.browser", "tests.manual")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def recording(rng):
    """Two minutes of simulated light at 5 Hz: 20 long and 8 short pairs, two conditions, three artifacts."""
    probe = two_patch_probe()
    events = block_design(rng, ["left", "right"], 2, 5.0, (12, 15))
    return measure(rng, probe, scalp_signal(rng, probe, 600, 5.0), 5.0, events, n_artifacts=3).recording
