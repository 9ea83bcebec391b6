#!/bin/sh
# One MPI rank for the coordinator, on this host, and one for each agent. Arguments go to the
# coordinator; Open MPI's own settings, such as a host file, come from MPI_FLAGS.
#
#   AGENTS=45 MPI_FLAGS='--hostfile hosts' deploy/mpi.sh delay --out runs/mpi
set -eu
agents=${AGENTS:-45}
host=${COORDINATOR_HOST:-$(hostname)}
port=${PORT:-7400}
OPINET_TOKEN=${OPINET_TOKEN:-$(opinet token)}
export OPINET_TOKEN

# shellcheck disable=SC2086 # MPI_FLAGS holds several words.
exec mpirun --oversubscribe --bind-to none ${MPI_FLAGS:-} \
    -x OPINET_TOKEN -np 1 --host localhost opinet coordinator --listen "${INTERFACE:-0.0.0.0}:$port" \
    --set "network.agents=$agents" "$@" : \
    -x OPINET_TOKEN -np "$agents" opinet agent --join "$host:$port"
