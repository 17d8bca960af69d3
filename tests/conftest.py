import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def reference_data():
    """The folder of other people's published results, which is not part of the project."""
    if "SGTRANSFORM_REFERENCE_DATA" not in os.environ:
        pytest.skip("SGTRANSFORM_REFERENCE_DATA is not set")
    return Path(os.environ["SGTRANSFORM_REFERENCE_DATA"])
