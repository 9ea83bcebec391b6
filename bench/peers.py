"""The same work in other tools. Each function returns its seconds and a result to check."""

import itertools
import math
import time
from typing import Any

import casadi
import mesa
import numpy as np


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
