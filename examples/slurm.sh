#!/usr/bin/env bash
# A Slurm job:  sbatch examples/slurm.sh CONFIG [-petsc_option [value] ...]
#
# This script has NOT been run on a cluster. Adapt the sizes, the modules and the environment.
#
#SBATCH --job-name=lrtan_sparse
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --output=%x-%j.log
set -eo pipefail

config=${1:?usage: sbatch examples/slurm.sh CONFIG [-petsc_option [value] ...]}
shift

# The environment needs mpi4py, petsc4py and slepc4py, built with the MPI that srun starts.
# module load openmpi petsc slepc
source "$HOME/venvs/lrtan_sparse/bin/activate"

export OMP_NUM_THREADS=1

# Some sites need --mpi=pmix here, or mpiexec in place of srun.
srun --kill-on-bad-exit python -P -m lrtan_sparse.run "$config" -log_view "$@"
