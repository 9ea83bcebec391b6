#!/bin/bash
# One MPI rank for each agent, dealt out over the hosts in turn. The coordinator runs in this
# script, whose host need not be in the host file. Arguments go to the coordinator; Open MPI's own
# settings come from MPI_FLAGS.
#
#   AGENTS=45 MPI_FLAGS='--hostfile hosts' deploy/mpi.sh delay --out runs/mpi
#
# AGENTS sets `network.agents`. A network with a size of its own, such as one from a file, is shared
# among at most that many ranks. To finish a run that was cut short, repeat it with --resume.
set -euo pipefail
ranks=${AGENTS:-45}
port=${PORT:-7400}
export OPINET_TOKEN=${OPINET_TOKEN:-$(opinet token)}

# Prints the number of agents in the scenario that these coordinator's arguments give, if it is valid.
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

if agents=$(count_agents --set "network.agents=$ranks" "$@"); then
    set -- --set "network.agents=$ranks" "$@"
else
    agents=$(count_agents "$@") || agents=$ranks
fi
export OPINET_PROCESSES=$((agents < ranks ? agents : ranks))

read -r -d '' -a flags <<<"${MPI_FLAGS:-}" || true
[[ ${MPI_FLAGS:-} == *-map-by* ]] || flags+=(--map-by node)
for variable in "${!OPINET_@}"; do
    flags+=(-x "$variable")
done

opinet coordinator --listen "${INTERFACE:-0.0.0.0}:$port" "$@" &
coordinator=$!
mpirun --oversubscribe --bind-to none "${flags[@]}" -np "$OPINET_PROCESSES" \
    opinet agent --join "${COORDINATOR_HOST:-$(hostname)}:$port" &
launcher=$!

running() { kill -0 "$1" 2>/dev/null; }
# Gives a process a few seconds to end by itself. Fails if it had to be told to.
wind_up() {
    for _ in {1..30}; do
        running "$1" || return 0
        sleep 0.1
    done
    kill "$1" 2>/dev/null
    return 1
}
trap 'kill "$coordinator" 2>/dev/null || true' TERM
# Ctrl-C reaches the coordinator by itself, and a second signal would end it without tidying up.
trap : INT

while running "$coordinator" && running "$launcher"; do
    sleep 0.1 || true
done
# mpirun ends all ranks when one dies, and replaces none.
if ! running "$launcher" && ! wait "$launcher" && ! wind_up "$coordinator"; then
    wait
    echo "error: mpirun ended before the run did; repeat this with --resume and the run's --out" >&2
    exit 3
fi
while running "$coordinator"; do
    wait "$coordinator" || true
done
status=0
wait "$coordinator" || status=$?
# Agents that were not dismissed, as after bad input, would go on calling for minutes.
wind_up "$launcher" || wait
exit "$status"
