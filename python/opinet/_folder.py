"""A finished run, read from its folder."""

import csv
import html
import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy
from numpy.typing import NDArray

from ._errors import InputError
from ._settings import FilePath, Scratch

Array = NDArray[numpy.float64]
FORMAT = 2


def read_names(folder: Path) -> list[str] | None:
    """Each agent's name, where nodes have names."""
    if not (folder / "agents.csv").exists():
        return None
    with (folder / "agents.csv").open(newline="", encoding="utf-8") as file:
        cells = [row["name"] for row in csv.DictReader(file)]
    # A name that a spreadsheet would run was written with a quote before it.
    guarded = [cell[:1] == "'" and cell[1:].lstrip().startswith(tuple("=+-@")) for cell in cells]
    return [
        cell[1:] if is_guarded else cell for cell, is_guarded in zip(cells, guarded, strict=True)
    ]


class Run:
    """A finished run. Its arrays are read when they are first used."""

    def __init__(self, folder: FilePath, scratch: Scratch | None = None) -> None:
        self.folder = Path(folder).absolute()
        self._scratch = scratch
        try:
            self.summary: dict[str, Any] = json.loads((self.folder / "summary.json").read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(
                f"{folder}: it holds no finished run; name one, or finish it with `opinet resume`"
            ) from error
        if self.summary["format"] > FORMAT:
            raise InputError(f"{folder}: a later release wrote it; upgrade opinet")
        self.names = read_names(self.folder)

    def _table(self, stem: str) -> Array:
        if (self.folder / f"{stem}.npy").exists():
            return numpy.asarray(numpy.load(self.folder / f"{stem}.npy"))
        with (self.folder / f"{stem}.csv").open() as file:
            width = file.readline().count(",") + 1
            return numpy.fromiter(
                (float(cell) for row in file for cell in row.split(",")), float
            ).reshape(-1, width)

    @cached_property
    def _rows(self) -> Array:
        return self._table("opinions")

    @property
    def ticks(self) -> NDArray[numpy.int64]:
        """The tick of each row of `opinions`."""
        return self._rows[:, 0].astype(numpy.int64)

    @property
    def opinions(self) -> Array:
        """A row for each recorded tick, and a column for each agent."""
        return self._rows[:, 2:]

    @cached_property
    def controls(self) -> Array:
        """A row for each tick before the horizon, and a column for each of `control.agents`."""
        if not (self.folder / "controls.csv").exists():
            return numpy.empty((self.summary["ticks"], 0))
        return self._table("controls")[:, 2:]

    def frame(self) -> Any:
        """The opinions as a pandas DataFrame, by tick and by node name or agent number."""
        import pandas

        columns = self.names or range(1, self.summary["agents"] + 1)
        return pandas.DataFrame(self.opinions, pandas.Index(self.ticks, name="tick"), columns)

    def __repr__(self) -> str:
        return f"<opinet.Run: {self.summary['verdict']}, in {self.folder}>"

    def _repr_html_(self) -> str | None:
        if not (report := self.folder / "report.html").exists():
            return None
        page = html.escape(report.read_text(encoding="utf-8"))
        style, sandbox = "width: 100%; height: 48rem; border: 0", "allow-scripts allow-downloads"
        return f'<iframe sandbox="{sandbox}" style="{style}" srcdoc="{page}"></iframe>'


def load(folder: FilePath) -> Run:
    """The finished run in `folder`."""
    return Run(folder)
