#!/bin/bash
# Runs a job on Dask workers:  sbatch cluster/slurm-dask.sh JOB.toml RESULTS [SCRATCH]
# This job holds the scheduler, and submits the workers as jobs of their own. It needs dask-jobqueue,
# and must be submitted from the folder that holds cluster/.
#SBATCH --job-name=sgtransform
#SBATCH --ntasks=1
#SBATCH --mem=4G
#SBATCH --time=08:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -eu
job=${1:?Name the job file.} results=${2:?Name a folder for the results.}
scratch=${3:-$results}

# Two minutes before the time limit, go back into the queue. The next start resumes.
trap 'scontrol requeue "$SLURM_JOB_ID"' USR1

python cluster/with_dask_workers.py run "$job" --output "$results" --scratch "$scratch" &
wait $!
