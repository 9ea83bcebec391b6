"""The same work in other tools. Each function returns its seconds and a result to check."""

import itertools
import math
import time
from pathlib import Path
from typing import Any

import casadi
import mesa
import numpy as np
import pandas
import scipy.sparse

import opinet


def start(agents: int) -> Any:
    return np.sin(np.pi * np.arange(1, agents + 1) / agents)


def rms(opinions: Any) -> float:
    return float(np.sqrt(np.mean(np.square(opinions))))


def free_chain_in_numpy(agents: int, ticks: int) -> tuple[float, float]:
    """In place throughout, so that no time goes to allocation."""
    y, rate, flow = start(agents), np.empty(agents), np.empty(agents - 1)
    began = time.perf_counter()
    for _ in range(ticks):
        np.multiply(y, y, out=rate)
        np.negative(rate, out=rate)
        np.exp(rate, out=rate)
        rate *= y
        rate /= agents**2
        np.subtract(y[1:], y[:-1], out=flow)
        flow *= 1 / 3
        rate[:-1] += flow
        rate[1:] -= flow
        y += rate
    return time.perf_counter() - began, rms(y)


def steered_chain_in_numpy(agents: int, ticks: int) -> tuple[float, float]:
    """A tick as one would write it, with a proportional law at both ends."""
    y, ends = start(agents), np.array([0, agents - 1])
    began = time.perf_counter()
    for _ in range(ticks):
        rate = y * np.exp(-y * y) / agents**2
        flow = (y[1:] - y[:-1]) / 3
        rate[:-1] += flow
        rate[1:] -= flow
        rate[ends] += -0.2 * y[ends]
        y = y + rate
    return time.perf_counter() - began, rms(y)


def steered_chain_in_opinet(agents: int, ticks: int) -> tuple[float, float]:
    """The same through opinet's package, which also records every tick."""
    settings = {"network.agents": agents, "time.horizon": ticks}
    with opinet.start("paper", settings, report=False) as net:
        ends = np.array([0, agents - 1])
        began = time.perf_counter()
        while not net.done:
            net.step(-0.2 * net.opinions[ends])
        return time.perf_counter() - began, rms(net.opinions)


def noisy_chain_in_numpy(agents: int, ticks: int, planes: int) -> tuple[float, float]:
    """Delay 5 ± 5 and loss 0.1, with NumPy's own draws. The result is the mean age.

    With one plane it averages, and with two it is ratio consensus with running sums.
    """
    draws, links, span = np.random.default_rng(0), np.arange(2 * agents - 2), 64
    senders = np.concatenate([np.arange(agents - 1), np.arange(1, agents)])
    due, newest = np.zeros((11, len(links)), np.int32), np.zeros(len(links), np.int32)
    y, sent, ages = start(agents), np.zeros((planes, span * agents)), 0.0
    shares = np.bincount(senders) + 1.0
    held, given, got = np.stack([y, np.ones(agents)]), np.zeros((2, agents)), np.zeros((2, agents))
    began = time.perf_counter()
    for tick in range(ticks):
        sent[:, tick % span * agents :][:, :agents] = y if planes == 1 else given
        kept = links[draws.random(len(links), np.float32) >= 0.1]
        due[(tick + draws.integers(0, 11, len(kept), np.int32)) % 11, kept] = tick
        np.maximum(newest, due[tick % 11], out=newest)
        heard = sent.take(newest % span * agents + senders, axis=1)
        total = np.zeros((planes, agents))
        total[:, 1:] += heard[:, : agents - 1]
        total[:, :-1] += heard[:, agents - 1 :]
        if planes == 1:
            y = y + (total[0] - (shares - 1) * y) / 3 + y * np.exp(-y * y) / agents**2
        else:
            held += total - got
            y, got = held[0] / held[1], total
            held /= shares
            given += held
        ages += tick - float(newest[:500].mean())
    return time.perf_counter() - began, ages / ticks


def write_random_graph(path: Path, agents: int) -> None:
    """Each node is linked to two earlier ones."""
    draws, later = np.random.default_rng(0), np.arange(2, agents)
    first = draws.integers(later)
    second = (first + 1 + draws.integers(later - 1)) % later
    edges = {"source": np.concatenate([later, later]), "target": np.concatenate([first, second])}
    pandas.DataFrame(edges).to_csv(path, index=False)


def graph_in_scipy(path: Path, ticks: int) -> tuple[float, float, float]:
    """The seconds of loading and of averaging by a CSR product, and the result."""
    began = time.perf_counter()
    source, target = pandas.read_csv(path).to_numpy(np.int32).T
    ends = (np.concatenate([source, target]), np.concatenate([target, source]))
    links = scipy.sparse.csr_array((np.ones(2 * len(source)), ends))
    degrees = links.sum(axis=1)
    weight = 1 / (degrees.max() + 1)
    step = (weight * links + scipy.sparse.diags_array(1 - weight * degrees)).tocsr()
    y, loaded = start(len(degrees)), time.perf_counter()
    for _ in range(ticks):
        y = step @ y
    return loaded - began, time.perf_counter() - loaded, rms(y)


class Member(mesa.Agent):  # type: ignore[misc]
    def __init__(self, model: Any, opinion: float, scale: float) -> None:
        super().__init__(model)
        self.opinion, self.next, self.scale = opinion, opinion, scale
        self.neighbours: list[Member] = []

    def step(self) -> None:
        y = self.opinion
        pull = sum(other.opinion - y for other in self.neighbours) / 3
        self.next = y + pull + y * math.exp(-y * y) / self.scale

    def advance(self) -> None:
        self.opinion = self.next


def free_chain_in_mesa(agents: int, ticks: int) -> tuple[float, float]:
    model = mesa.Model()
    members = [Member(model, float(opinion), agents**2) for opinion in start(agents)]
    for left, right in itertools.pairwise(members):
        left.neighbours.append(right)
        right.neighbours.append(left)
    began = time.perf_counter()
    for _ in range(ticks):
        model.agents.do("step")
        model.agents.do("advance")
    return time.perf_counter() - began, rms([member.opinion for member in members])


def plan_with_ipopt(agents: int = 45, beta: float = 1e-15) -> tuple[float, float]:
    """Multiple shooting, with the objective divided by beta. Only the solver's call is timed."""
    ticks = 2 * agents**2
    y, u = casadi.SX.sym("y", agents), casadi.SX.sym("u", 2)
    flow = (y[1:] - y[:-1]) / 3
    rate = casadi.vertcat(flow, u[1]) - casadi.vertcat(-u[0], flow)
    step = casadi.Function("step", [y, u], [y + rate + y * casadi.exp(-(y**2)) / agents**2])
    states, controls = casadi.MX.sym("Y", agents, ticks), casadi.MX.sym("U", 2, ticks)
    before = casadi.horzcat(casadi.DM(start(agents)), states[:, :-1])
    problem: Any = {
        "x": casadi.vertcat(casadi.vec(controls), casadi.vec(states)),
        "f": casadi.sumsqr(states[:, -1]) / beta + casadi.sumsqr(controls),
        "g": casadi.vec(step.map(ticks)(before, controls) - states),
    }
    quiet: Any = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = casadi.nlpsol("plan", "ipopt", problem, quiet)
    began = time.perf_counter()
    solution = solver(x0=0, lbg=0, ubg=0)["x"]
    return time.perf_counter() - began, float(casadi.norm_2(solution[: 2 * ticks]))
