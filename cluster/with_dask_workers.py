"""Runs an sgtransform command on Dask workers that dask-jobqueue submits to Slurm.

WORKERS, CORES, WORKER_MEMORY and WORKER_TIME size them. INTERFACE names the network that the nodes
share, such as ib0. Dask has no passwords, so choose one that only your cluster can reach.
"""

import os
import signal
import subprocess
import sys

from dask_jobqueue import SLURMCluster


def seconds(limit):
    """Of a time limit: minutes, [hours:]minutes:seconds, or days-hours[:minutes[:seconds]]."""
    days, _, rest = limit.rpartition("-")
    parts = list(map(int, rest.split(":")))
    units = [3600, 60, 1] if days or len(parts) == 3 else [60, 1]
    return 86400 * int(days or 0) + sum(
        part * unit for part, unit in zip(parts, units, strict=False)
    )


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Cancel the workers on pre-emption.
    setting = os.environ.get
    # Workers retire shortly before their time limit, each at its own moment, and are replaced.
    limit = setting("WORKER_TIME", "04:00:00")
    margin = min(seconds(limit) // 6, 300)
    lifetime = ["--lifetime", f"{seconds(limit) - 3 * margin}s", "--lifetime-stagger", f"{margin}s"]
    with SLURMCluster(
        cores=int(setting("CORES", "8")),
        memory=setting("WORKER_MEMORY", "32GiB"),
        walltime=limit,
        worker_extra_args=lifetime,
        interface=setting("INTERFACE"),
        job_extra_directives=["--requeue"],
        scheduler_options={"dashboard_address": "127.0.0.1:8787"},
    ) as cluster:
        jobs = int(setting("WORKERS", "8"))
        cluster.adapt(minimum_jobs=jobs, maximum_jobs=jobs)
        command = ["sgtransform", *sys.argv[1:], "--scheduler", cluster.scheduler_address]
        status = subprocess.run(command, check=False).returncode
    sys.exit(status)
