#!/bin/bash
#SBATCH --job-name=stochuq
#SBATCH --ntasks=4
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#
# Runs any stochuq command over the job's tasks. Two of them are the scheduler and the command.
#
#   sbatch --ntasks=34 deploy/study.sbatch run graphs/smoothing_summary.py --run-dir runs/summary
#
# With --run-dir, a job that is pre-empted or times out goes on where it stopped when it is run again.
set -euo pipefail

# Load your site's MPI module and activate the Python environment here, unless sbatch inherits them.

export DASK_TEMPORARY_DIRECTORY="${SLURM_TMPDIR:-${TMPDIR:-/tmp}}"
exec srun --kill-on-bad-exit=1 --mpi="${STOCHUQ_PMI:-pmi2}" stochuq "$@" --mpi
