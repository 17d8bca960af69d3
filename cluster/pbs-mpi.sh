#!/bin/bash
# Runs a job on MPI ranks:  qsub -v JOB=job.toml,RESULTS=results,SCRATCH=/scratch/me cluster/pbs-mpi.sh
# -r y lets PBS run the job again after pre-emption or a node failure, and it then resumes.
# The job submits itself again, and PBS forgets qsub's options. So change the lines below, or repeat
# the options in QSUB_OPTIONS.
#PBS -N sgtransform
#PBS -l select=2:ncpus=32:mpiprocs=32:mem=128gb
#PBS -l walltime=04:00:00
#PBS -r y
#PBS -j oe
#PBS -V
set -eu
# PBS runs a copy of this script, wherever the original is. qsub copies it again.
script=$(cd "$(dirname "$0")" && pwd)/$(basename "$0")
cd "$PBS_O_WORKDIR"
: "${JOB:?Name the job file.}" "${RESULTS:?Name a folder for the results.}"

# Stop after LIMIT, five minutes before the wall time, and submit the job again to carry on.
limit=${LIMIT:-235m} began=$SECONDS status=0
case $limit in
    *m) limit=$((${limit%m} * 60)) ;;
    *h) limit=$((${limit%h} * 3600)) ;;
    *s) limit=${limit%s} ;;
esac
timeout --kill-after="${GRACE:-60}" "$limit" mpiexec sgtransform run "$JOB" --output "$RESULTS" \
    --scratch "${SCRATCH:-$RESULTS}" --backend mpi --memory "${MEMORY:-3GiB}" || status=$?
# 137 is a kill: by timeout if the time is up, and otherwise perhaps for memory.
if [ "$status" -eq 124 ] || { [ "$status" -eq 137 ] && [ $((SECONDS - began)) -ge "$limit" ]; }; then
    # shellcheck disable=SC2086
    exec qsub ${QSUB_OPTIONS:-} -V "$script"
fi
exit "$status"
