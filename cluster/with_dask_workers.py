"""Runs an sgtransform command on Dask workers that dask-jobqueue submits to Slurm.

WORKERS, CORES, WORKER_MEMORY and WORKER_TIME size them. INTERFACE names the network that the nodes
share, such as ib0. Dask has no passwords, so choose one that only your cluster can reach.
"""

import os
import signal
import subprocess
import sys

from dask_jobqueue import SLURMCluster

if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Cancel the workers on pre-emption.
    setting = os.environ.get
    with SLURMCluster(
        cores=int(setting("CORES", "8")),
        memory=setting("WORKER_MEMORY", "32GiB"),
        walltime=setting("WORKER_TIME", "04:00:00"),
        interface=setting("INTERFACE"),
        job_extra_directives=["--requeue"],
        scheduler_options={"dashboard_address": "127.0.0.1:8787"},
    ) as cluster:
        cluster.scale(jobs=int(setting("WORKERS", "8")))
        command = ["sgtransform", *sys.argv[1:], "--scheduler", cluster.scheduler_address]
        status = subprocess.run(command, check=False).returncode
    sys.exit(status)
