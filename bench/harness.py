"""Runs opinet and the bare chains, and watches their time and memory. It needs Linux."""

import json
import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass
class Run:
    summary: dict[str, Any]
    seconds: float
    peak_bytes: int
    agent_bytes: float

    def phase(self, name: str) -> float:
        return float(self.summary["seconds"][name])


def mean_pss_of_children(pid: int) -> float:
    children = subprocess.check_output(["pgrep", "--parent", str(pid)], text=True).split()
    children = children[:: len(children) // 20 + 1]  # Reading all would disturb the run.
    rollups = (Path(f"/proc/{child}/smaps_rollup").read_text() for child in children)
    return sum(1024 * int(text.split("Pss:")[1].split()[0]) for text in rollups) / len(children)


@dataclass
class Harness:
    build: Path

    def opinet(self, line: str, watch_agents: bool = False) -> Run:
        """Runs a command line in which each `key=value` stands for a `--set`."""
        words = [part for word in line.split() for part in ["--set"] * ("=" in word) + [word]]
        with tempfile.TemporaryDirectory() as folder:
            out, peak = Path(folder) / "out", Path(folder) / "peak"
            # A child inherits the peak memory of a large parent like this one; `time` is small.
            timed = ["/usr/bin/time", "--quiet", "--format=%M", f"--output={peak}"]
            command = [*timed * (not watch_agents), str(self.build / "opinet"), *words]
            began, agent_bytes = time.perf_counter(), 0.0
            with subprocess.Popen(
                [*command, "--json", "--out", out], stdout=subprocess.PIPE, stderr=subprocess.PIPE
            ) as process:
                while watch_agents and not agent_bytes and process.poll() is None:
                    time.sleep(0.2)
                    if any(rows.stat().st_size > 100_000 for rows in out.glob("opinions.csv")):
                        agent_bytes = mean_pss_of_children(process.pid)
                stdout, stderr = process.communicate()
            seconds = time.perf_counter() - began
            if process.returncode > 1:
                raise SystemExit(stderr.decode())
            peak_bytes = 0 if watch_agents else 1024 * int(peak.read_text())
            return Run(json.loads(stdout), seconds, peak_bytes, agent_bytes)

    def bare_chain(self, wire: str, processes: int, ticks: int) -> float:
        """The seconds of the ticks alone."""
        program = os.fspath(self.build / "examples/bare-chain")
        script = 'ulimit -n "$(ulimit -Hn)"; exec "$@"'
        command = ["sh", "-c", script, "sh", program, wire, str(processes), str(ticks)]
        return float(json.loads(subprocess.check_output(command))["seconds"])
