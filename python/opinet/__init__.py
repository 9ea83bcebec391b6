"""Run, steer and study a network of agents under real communication conditions."""

from contextlib import suppress

from ._commands import check, run, sweep
from ._errors import Error, InputError, RunError
from ._folder import Run, load
from ._simulation import Simulation, start

__all__ = [
    "Error",
    "InputError",
    "Run",
    "RunError",
    "Simulation",
    "check",
    "load",
    "run",
    "start",
    "sweep",
]

with suppress(ImportError):
    import gymnasium

    gymnasium.register("opinet/Consensus-v0", entry_point="opinet._environment:Consensus")
