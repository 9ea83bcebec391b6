"""A regulator from python-control steers 45 real processes over delayed links."""

import numpy

import control
import opinet

AGENTS, DELAY = 45, 2

# The chain linearised at 0. Its state is the opinions now and in the last DELAY ticks.
heard = (numpy.eye(AGENTS, k=1) + numpy.eye(AGENTS, k=-1)) / 3
a = numpy.eye(AGENTS * (DELAY + 1), k=-AGENTS)
a[:AGENTS, :AGENTS] = numpy.diag(1 - heard.sum(axis=1) + 1 / AGENTS**2)
a[:AGENTS, -AGENTS:] += heard
b = numpy.eye(len(a))[:, [0, AGENTS - 1]]
gain, _, _ = control.dlqr(a, b, numpy.eye(len(a)), numpy.eye(2))

with opinet.start(
    "paper", {"links.delay": DELAY, "consensus.tolerance": 1e-2}, processes=AGENTS
) as net:
    state = numpy.tile(net.opinions, DELAY + 1)
    while not net.done:
        net.step(-gain @ state)
        state = numpy.concatenate([net.opinions, state[:-AGENTS]])

summary = net.result.summary
print("{verdict} from tick {consensus_tick}, at a cost of {control_cost:.2f}".format(**summary))
