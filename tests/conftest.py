import os
import subprocess
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from processes import launcher

os.environ["MPLBACKEND"] = "agg"
os.environ["MPIR_CVAR_CH4_PROGRESS_THROTTLE"] = "1"  # Waiting ranks leave the cores to the others.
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


@pytest.fixture
def cli(tmp_path):
    """Runs the real command in a scratch folder, and checks its status and its manners."""

    def run(*arguments, status=0, ranks=None, **options):
        command = [*launcher(ranks), "-m", "sgtransform", *map(str, arguments)]
        command += ["--backend", "mpi"] if ranks else []
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, timeout=300, **options
        )
        assert status in (done.returncode, None), done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture(scope="module")
def client():
    """Two worker processes on loopback. Left running, its threads would upset counts of memory."""
    import distributed

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected
