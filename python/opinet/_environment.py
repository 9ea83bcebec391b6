"""The Gymnasium environment `opinet/Consensus-v0`."""

import tomllib
from typing import Any

import gymnasium
import numpy

from ._folder import Array
from ._settings import FilePath, Settings
from ._simulation import start

# An opinion that passes this has diverged.
LARGEST = 1e12


class Consensus(gymnasium.Env[Array, Array]):
    """An episode is a run. Its rewards add up to the negative of the planner's objective."""

    def __init__(
        self,
        scenario: FilePath = "paper",
        settings: Settings | None = None,
        *,
        graph: Any = None,
        processes: int = 0,
        ticks: int = 1,
    ) -> None:
        def begin(more: Settings, processes: int = processes) -> Any:
            return start(
                scenario,
                {**(settings or {}), **more},
                graph=graph,
                processes=processes,
                report=False,
            )

        self._begin, self._ticks = begin, ticks
        self._net = begin({}, 0)
        keys = tomllib.loads((self._net.folder / "scenario.toml").read_text(encoding="utf-8"))
        self._net.close()
        self._beta = keys["control"]["beta"]
        limit = keys["control"].get("limit", "none")
        self._limit = numpy.inf if limit == "none" else float(limit)
        self._seen = numpy.zeros(len(self._net.observed))
        self._effort = 0.0
        self.action_space = gymnasium.spaces.Box(
            -self._limit, self._limit, (len(self._net.controlled),), numpy.float64
        )
        self.observation_space = gymnasium.spaces.Box(
            -numpy.inf, numpy.inf, self._seen.shape, numpy.float64
        )

    def _observe(self) -> tuple[Array, dict[str, Any]]:
        """A measurement that is lost shows the last that came."""
        observation = self._net.observation
        delivered = ~numpy.isnan(observation)
        self._seen = numpy.where(delivered, observation, self._seen)
        return self._seen.copy(), {"tick": self._net.tick, "delivered": delivered}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Starts a run with this seed, or with one that is drawn. `options` are more settings."""
        super().reset(seed=seed)
        self.close()
        self._net = self._begin(
            {"seed": int(self.np_random.integers(2**62)) if seed is None else seed}
            | (options or {})
        )
        self._seen, self._effort = numpy.zeros_like(self._seen), 0.0
        return self._observe()

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Applies the action, cut off at `control.limit`."""
        self._net.step(numpy.clip(action, -self._limit, self._limit), self._ticks)
        before, self._effort = self._effort, self._net.control_cost**2
        observation, info = self._observe()
        loss = self._beta * (self._effort - before)
        if done := self._net.done:
            summary = self._net.result.summary
            rms = LARGEST if summary["final_rms"] is None else summary["final_rms"]
            loss += summary["agents"] * rms**2
            info["verdict"] = summary["verdict"]
        return observation, -loss, done, False, info

    def close(self) -> None:
        """Ends the present run's agents."""
        self._net.close()
