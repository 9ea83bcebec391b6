"""`run`, `sweep` and `check`. Each is the command of that name, in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import _opinet

from ._errors import InputError, RunError
from ._folder import Run
from ._settings import FilePath, Scratch, Settings, assignments, toml


def _relay(lines: Iterable[str]) -> tuple[str, list[str]]:
    """Shows the progress in a command's log, and returns its error and its warnings."""
    error, cautions = "", []
    for line in lines:
        entry = json.loads(line) if line.startswith("{") else {"level": "ERROR", "message": line}
        if entry["level"] == "ERROR":
            error += entry["message"]
        elif entry["level"] == "WARN":
            cautions.append(entry["message"])
            if " will take " in entry["message"]:
                warnings.warn(cautions.pop(), stacklevel=4)
        elif entry["target"].endswith("console"):
            print(entry["message"], file=sys.stderr, flush=True)
    return error.strip(), cautions


def _call(
    command: str, scenario: FilePath | None, settings: list[tuple[str, str]], flags: list[str]
) -> Any:
    """The JSON that the command prints."""
    words = [
        command,
        "--json",
        "--log-format=json",
        *flags,
        *(f"--set={key}={value}" for key, value in settings),
    ]
    words += [] if scenario is None else ["--", os.fspath(scenario)]
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("OPINET_")
    }
    # In a session of its own, it hears of a Ctrl-C once: when its stdin is closed.
    with (
        tempfile.TemporaryFile() as output,
        subprocess.Popen(
            _opinet.program("serve"),
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=subprocess.PIPE,
            env=environment,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
        ) as process,
    ):
        assert process.stdin and process.stderr
        try:
            print(json.dumps(words), file=process.stdin, flush=True)
            error, cautions = _relay(process.stderr)
        finally:
            if sys.exception():
                process.stdin.close()
            process.wait()
        for caution in cautions:
            warnings.warn(caution, stacklevel=3)
        output.seek(0)
        if printed := output.read():
            return json.loads(printed)
    raise (InputError if process.returncode == 2 else RunError)(
        error or f"opinet ended with status {process.returncode}"
    )


def run(
    scenario: FilePath = "paper",
    settings: Settings | None = None,
    *,
    graph: Any = None,
    processes: int = 0,
    out: FilePath | None = None,
) -> Run:
    """Runs a scenario file or a bundled example to its verdict.

    With 0 `processes` there is no cluster. Without `out`, the folder lasts as long as the result.
    """
    scratch = Scratch()
    folder = os.fspath(scratch.path / "run" if out is None else out)
    flags = [f"--out={folder}", f"--processes={processes}" if processes else "--local"]
    _call("run", scenario, assignments(settings, graph, scratch), flags)
    return Run(folder, scratch)


def check(
    scenario: FilePath = "paper", settings: Settings | None = None, *, graph: Any = None
) -> dict[str, Any]:
    """What `opinet check --json` finds."""
    scratch = Scratch()
    return dict(_call("check", scenario, assignments(settings, graph, scratch), []))


def sweep(
    scenario: FilePath = "paper",
    settings: Settings | None = None,
    *,
    graph: Any = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 1,
    processes: int = 0,
    out: FilePath | None = None,
) -> Any:
    """Runs every combination of the values in `vary`, and returns a DataFrame of the runs."""
    import pandas

    scratch, vary = Scratch(), vary or {}
    folder = os.fspath(scratch.path / "sweep" if out is None else out)
    flags = [
        f"--out={folder}",
        f"--seeds={seeds}",
        *([f"--processes={processes}"] if processes else []),
    ]
    for key, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"vary: give {key} a list of values")
        flags.append(f"--vary={key}={','.join(toml(value, key) for value in values)}")
    named = None if "scenario" in vary and scenario == "paper" else scenario
    _call("sweep", named, assignments(settings, graph, scratch), flags)
    as_given = {
        key.strip().lower(): lambda cell: tomllib.loads(f"value = {cell}")["value"] for key in vary
    }
    return pandas.read_csv(
        os.path.join(folder, "sweep.csv"), converters=as_given, float_precision="round_trip"
    )
