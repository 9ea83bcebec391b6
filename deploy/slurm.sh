#!/bin/bash
#SBATCH --job-name=opinet
#SBATCH --ntasks=45
#SBATCH --time=00:30:00
#SBATCH --requeue
#SBATCH --open-mode=append
#
# One task for each agent; the coordinator runs in this script. Arguments go to the coordinator.
#
#   sbatch --ntasks=45 deploy/slurm.sh delay
#
# --ntasks sets `network.agents`. A network with a size of its own, such as one from a file, is shared
# among at most that many tasks. The folder is runs/slurm-JOB unless --out names another, and a
# requeued job resumes the run in it.
set -euo pipefail
tasks=$SLURM_NTASKS
port=${PORT:-$((20000 + SLURM_JOB_ID % 10000))}
export OPINET_OUT=${OPINET_OUT:-runs/slurm-$SLURM_JOB_ID}
# A run is not tied to its token. A new one keeps out any agent that is left from before a requeue.
OPINET_TOKEN=$(opinet token)
export OPINET_TOKEN

# Prints the number of agents in the scenario that these coordinator's arguments give, if it is valid.
# It is repeated from mpi.sh, because sbatch copies this file alone.
count_agents() {
    local scenario=()
    while (($#)); do
        case $1 in
            --set) scenario+=("$1" "${2-}") && shift ;;
            --set=* | [!-]*) scenario+=("$1") ;;
            --*=* | -? | --live | --force | --resume | --json | --no-report | --plaintext | --verbose) ;;
            *) shift ;;
        esac
        shift || break
    done
    opinet check --json "${scenario[@]}" 2>/dev/null | sed -n 's/^  "agents": \([0-9]*\),$/\1/p' | grep .
}

arguments=()
if agents=$(count_agents --set "network.agents=$tasks" "$@"); then
    arguments+=(--set "network.agents=$tasks")
else
    agents=$(count_agents "$@") || agents=$tasks
fi
export OPINET_PROCESSES=$((agents < tasks ? agents : tasks))

# Only a requeued job resumes unasked: a new one must not pass off an old folder's result as its own.
requeued=$((${SLURM_RESTART_COUNT:-0} > 0))
if ((requeued)); then
    export OPINET_RESUME=1
    unset OPINET_FORCE
fi
for argument; do
    ((requeued)) && [[ $argument == --force ]] || arguments+=("$argument")
done

srun --ntasks="$OPINET_PROCESSES" --export=ALL --kill-on-bad-exit=0 \
    opinet agent --join "${COORDINATOR_HOST:-$(hostname)}:$port" &
launcher=$!
status=0
opinet coordinator --listen "${INTERFACE:-0.0.0.0}:$port" "${arguments[@]}" || status=$?

# Agents that were not dismissed, as when the run had finished already, would hold the nodes for minutes.
for _ in {1..30}; do
    kill -0 "$launcher" 2>/dev/null || exit "$status"
    sleep 0.1
done
kill "$launcher" 2>/dev/null || true
wait
exit "$status"
