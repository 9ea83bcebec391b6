"""Run, steer and study a network of agents under real communication conditions."""

from contextlib import suppress
from pkgutil import extend_path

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

# Agents in Python import the protocol as `opinet.v1`, from a folder that we must not hide.
__path__ = extend_path(__path__, __name__)

with suppress(ImportError):
    import gymnasium

    gymnasium.register("opinet/Consensus-v0", entry_point="opinet._environment:Consensus")
