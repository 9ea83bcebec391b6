"""Turns Python's values into a scenario's keys, and into files where a key takes one."""

import csv
import json
import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ._errors import InputError

Settings = Mapping[str, Any]
FilePath = str | os.PathLike[str]


class Scratch:
    """A temporary folder that lasts as long as something refers to it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="opinet-"))
        weakref.finalize(self, _remove, self.path, os.getpid())

    def table(self, name: str, rows: Iterable[Iterable[Any]]) -> Path:
        with (self.path / name).open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
        return self.path / name


def _remove(path: Path, owner: int) -> None:
    # A fork that ends must not take its parent's folder with it.
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)


def toml(value: Any, key: str) -> str:
    """A value as TOML."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, str | os.PathLike):
        return json.dumps(os.fspath(value), ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, Mapping):
        return (
            "{" + ", ".join(f"{toml(str(k), key)} = {toml(v, key)}" for k, v in value.items()) + "}"
        )
    if isinstance(value, list | tuple | range):
        return "[" + ", ".join(toml(entry, key) for entry in value) + "]"
    raise InputError(
        f"{key}: it cannot be a {type(value).__name__}; give a number, a text, a list or an array"
    )


def _write_graph(graph: Any, path: Path) -> list[str]:
    """Writes a NetworkX graph, and returns its nodes' names in the graph's own order."""
    if not all(hasattr(graph, name) for name in ("nodes", "edges", "is_directed")):
        raise InputError("graph: give a NetworkX graph, or set `network.file`")
    names = [str(node) for node in graph.nodes]
    if len(set(names)) < len(names):
        raise InputError("graph: two nodes have the same name as text; relabel one")
    weights = [{} if w is None else {"weight": float(w)} for *_, w in graph.edges(data="weight")]
    edges = [
        {"source": str(a), "target": str(b)} | w
        for (a, b), w in zip(graph.edges(), weights, strict=True)
    ]
    kind = {"directed": graph.is_directed(), "multigraph": graph.is_multigraph()}
    path.write_text(json.dumps(kind | {"nodes": [{"id": name} for name in names], "edges": edges}))
    return names


def _for_agents(key: str, value: Any, nodes: list[str]) -> Any:
    """A value for each node of a graph, in the order of its agents."""
    numbered = all(re.fullmatch(r"-?\d+", node) for node in nodes)
    agents = sorted(nodes, key=int) if numbered else nodes
    if hasattr(value, "items"):
        named = {str(node): entry for node, entry in value.items()}
        if odd := named.keys() ^ set(nodes):
            raise InputError(
                f"{key}: its nodes and the graph's differ in {min(odd)!r}; give each a value"
            )
        return [named[node] for node in agents]
    if agents != nodes:
        raise InputError(
            f"{key}: agents go by their nodes' numbers, unlike graph.nodes; give a dict by node"
        )
    return value


def _is_table(value: Any) -> bool:
    return (
        hasattr(value, "__len__") and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    )


def assignments(settings: Settings | None, graph: Any, scratch: Scratch) -> list[tuple[str, str]]:
    """Each key with its value, as `--set` takes them."""
    found: dict[str, Any] = {}
    nodes = [] if graph is None else _write_graph(graph, scratch.path / "graph.json")
    if graph is not None:
        found["network.file"] = scratch.path / "graph.json"
    for key, value in (settings or {}).items():
        if not _is_table(value) or isinstance(value, Mapping) and set(value) == {"column"}:
            found[key] = value
        elif key in ("control.file", "links.matrix") and hasattr(value, "to_csv"):
            found[key] = scratch.path / f"{key}.csv"
            value.to_csv(found[key], index=key == "links.matrix")
        elif key == "control.file":
            rows = [row if _is_table(row) else [row] for row in value]
            headings = [f"u{number + 1}" for number in range(len(rows[0]) if rows else 0)]
            found[key] = scratch.table(
                "controls.csv", [headings, *([float(u) for u in row] for row in rows)]
            )
        elif key == "links.matrix":
            rows = _for_agents(key, value, nodes) if nodes else value
            found[key] = scratch.table(
                "latencies.csv", ([float(time) for time in row] for row in rows)
            )
        elif nodes and (key == "opinion.initial" or key.startswith("parameters.")):
            found[key] = _for_agents(key, value, nodes)
        elif key == "opinion.initial" and isinstance(value, Mapping):
            found["opinion.file"] = scratch.table(
                "opinions.csv", [("node", "opinion"), *value.items()]
            )
        else:
            found[key] = value
    return [(key, toml(value, key)) for key, value in found.items()]
