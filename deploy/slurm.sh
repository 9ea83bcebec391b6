#!/bin/bash
#SBATCH --job-name=opinet
#SBATCH --ntasks=45
#SBATCH --time=00:30:00
#
# One task for each agent; the coordinator runs in this script. Arguments go to the coordinator.
#
#   sbatch --ntasks=45 deploy/slurm.sh delay
set -euo pipefail
port=${PORT:-$((20000 + SLURM_JOB_ID % 10000))}
OPINET_TOKEN=$(opinet token)
export OPINET_TOKEN

srun --kill-on-bad-exit=0 opinet agent --join "${COORDINATOR_HOST:-$(hostname)}:$port" &
opinet coordinator --listen "${INTERFACE:-0.0.0.0}:$port" --set "network.agents=$SLURM_NTASKS" \
    --out "runs/slurm-$SLURM_JOB_ID" "$@"
wait
