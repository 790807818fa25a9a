#!/bin/bash
# Untested under Slurm itself. Submit it again, unchanged, to carry on after the time limit.
#SBATCH --job-name=territories
#SBATCH --nodes=1
#SBATCH --ntasks=32
#SBATCH --time=12:00:00
# Five minutes before the limit, send SIGTERM to this script, which by then is mpirun.
#SBATCH --signal=B:TERM@300

source .venv/bin/activate
# With no checkpoint yet, --resume starts from the beginning.
exec mpirun -n "$SLURM_NTASKS" fem-territory run park.toml --out results/park --resume
