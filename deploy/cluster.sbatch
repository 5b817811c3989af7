#!/bin/bash
#SBATCH --job-name=stochuq-cluster
#SBATCH --ntasks=4
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#
# Keeps a cluster up for notebooks and commands, and writes stochuq-cluster.json in the submit folder.
#
#   sbatch --ntasks=34 deploy/cluster.sbatch --interface ib0
#
# Name an interface if clients run on another host, such as the login node. scancel ends the cluster.
set -euo pipefail

# Load your site's MPI module and activate the Python environment here, unless sbatch inherits them.

export DASK_TEMPORARY_DIRECTORY="${SLURM_TMPDIR:-${TMPDIR:-/tmp}}"
exec srun --kill-on-bad-exit=1 --mpi="${STOCHUQ_PMI:-pmi2}" stochuq cluster "$@" --mpi
