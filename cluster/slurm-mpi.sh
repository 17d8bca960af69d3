#!/bin/bash
# Runs a job on MPI ranks:  sbatch cluster/slurm-mpi.sh JOB.toml RESULTS [SCRATCH]
# Load your MPI module and activate the Python environment first; sbatch passes both on.
#SBATCH --job-name=sgtransform
#SBATCH --ntasks=64
#SBATCH --mem-per-cpu=4G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -eu
job=${1:?Name the job file.} results=${2:?Name a folder for the results.}
scratch=${3:-$results}

# Two minutes before the time limit, go back into the queue. The next start resumes, as it does after
# pre-emption. Never add --overwrite here: it would discard the work at every start.
trap 'scontrol requeue "$SLURM_JOB_ID"' USR1

# MEMORY is the data that one rank holds. Leave about 500 MB of --mem-per-cpu for Python and the model.
# If the ranks do not see each other, choose the interface with SLURM_MPI_TYPE=pmix or pmi2.
srun --kill-on-bad-exit sgtransform run "$job" --output "$results" --scratch "$scratch" \
    --backend mpi --memory "${MEMORY:-3GiB}" &
wait $!
