#!/bin/bash
# Runs a job on MPI ranks:  qsub -v JOB=job.toml,RESULTS=results,SCRATCH=/scratch/me cluster/pbs-mpi.sh
# -r y lets PBS run the job again after pre-emption or a node failure, and it then resumes.
#PBS -N sgtransform
#PBS -l select=2:ncpus=32:mpiprocs=32:mem=128gb
#PBS -l walltime=04:00:00
#PBS -r y
#PBS -j oe
#PBS -V
set -eu
cd "$PBS_O_WORKDIR"
: "${JOB:?Name the job file.}" "${RESULTS:?Name a folder for the results.}"

# Stop five minutes before the wall time, and submit the same job again to carry on.
status=0
timeout --kill-after=60 "${LIMIT:-235m}" mpiexec sgtransform run "$JOB" --output "$RESULTS" \
    --scratch "${SCRATCH:-$RESULTS}" --backend mpi --memory "${MEMORY:-3GiB}" || status=$?
if [ "$status" -eq 124 ]; then
    exec qsub cluster/pbs-mpi.sh
fi
exit "$status"
