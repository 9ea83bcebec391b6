"""How delay and loss slow agreement among the families of Renaissance Florence."""

import networkx
from matplotlib import pyplot

import opinet

graph = networkx.florentine_families_graph()
settings = {"opinion.initial": {family: float(family == "Medici") for family in graph}}
vary = {"links.delay": range(9), "links.loss": [0, 0.3, 0.6]}
runs = opinet.sweep("averaging", settings, graph=graph, vary=vary, seeds=5)

ticks = runs.pivot_table("consensus_tick", "links.delay", "links.loss", "median")
ticks.plot(marker="o", ylabel="ticks to consensus")
pyplot.savefig("study.png")
print(ticks)
