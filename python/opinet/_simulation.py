"""A run that Python steers."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy
from numpy.typing import ArrayLike

import _opinet

from ._errors import InputError
from ._folder import Array, Run, read_names
from ._settings import FilePath, Scratch, Settings, assignments, toml

QUIET_SECONDS = 5


def _progress() -> Callable[[int], None]:
    """Is told the tick often during a long call, and prints it now and then."""
    told = shown = 0.0

    def watch(tick: int) -> None:
        nonlocal told, shown
        now = time.monotonic()
        if now - told > 1:
            shown = now
        elif now - shown > QUIET_SECONDS:
            shown = now
            print(f"at tick {tick:,}", file=sys.stderr, flush=True)
        told = now

    return watch


class Simulation:
    """A run that waits for your controls. Make one with `start`, best in a `with` block."""

    tick: int
    done: bool
    opinions: Array
    """Every agent's true opinion now."""
    controlled: list[int]
    """The positions in `opinions` of `control.agents`, in the order of the controls."""
    observed: list[int]
    """The positions in `opinions` of the entries of `observation`."""

    def __init__(self, native: _opinet.native.Simulation, folder: Path, scratch: Scratch) -> None:
        self._native, self._scratch, self._open = native, scratch, True
        self._result: Run | None = None
        self.folder, self.names = folder, read_names(folder)
        self.controlled, self.observed, cautions = native.facts()
        self.tick, self.done, opinions = native.state()
        self.opinions = numpy.frombuffer(opinions)
        for caution in cautions:
            warnings.warn(caution, stacklevel=3)

    @property
    def observation(self) -> Array:
        """What the control path delivers now. A measurement that is lost is NaN."""
        return numpy.frombuffer(self._native.observation())

    @property
    def control_cost(self) -> float:
        """The root of dt times the sum of the squares of the controls applied so far."""
        return self._native.control_cost()

    def step(self, controls: ArrayLike, ticks: int = 1) -> None:
        """Applies a control to each of `control.agents`, for this many ticks."""
        try:
            values = numpy.asarray(controls, float).ravel().tolist()
            self.tick, self.done, opinions = self._native.step(values, ticks)
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"step: give numbers, and a whole number of ticks above 0 ({error})"
            ) from None
        self.opinions = numpy.frombuffer(opinions)

    def event(self, **keys: Any) -> int:
        """Adds an `[[event]]`, such as `cut=[1, 2]`, and returns its tick: by default the next."""
        return self._native.event(
            "\n".join(f"{toml(key, key)} = {toml(value, key)}" for key, value in keys.items())
        )

    @property
    def result(self) -> Run:
        """The finished run. Any ticks that are left are taken first, with no further control."""
        if self._result is None:
            self._open = False
            self._native.finish()
            self.done, self._result = True, Run(self.folder, self._scratch)
        return self._result

    def close(self) -> None:
        """Ends the agents without finishing the run."""
        self._open = False
        self._native.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None and self._open:
            self._result = self.result
        self.close()


def start(
    scenario: FilePath = "paper",
    settings: Settings | None = None,
    *,
    graph: Any = None,
    processes: int = 0,
    out: FilePath | None = None,
    listen: str | None = None,
    report: bool = True,
) -> Simulation:
    """Starts a scenario under `control.method = "external"`, and stops at tick 0.

    With `listen`, it waits there for agents that someone else starts, with any `OPINET_TOKEN`.
    """
    if not isinstance(processes, int | numpy.integer) or processes < 0:
        raise InputError("processes: give a whole number, or 0 to run in this process")
    scratch = Scratch()
    folder = Path(scratch.path / "run" if out is None else out).absolute()
    hosts = (processes, _opinet.program(), listen, os.environ.get("OPINET_TOKEN") or None)
    native = _opinet.native.Simulation(
        scenario, assignments(settings, graph, scratch), (folder, report), hosts, _progress()
    )
    return Simulation(native, folder, scratch)
