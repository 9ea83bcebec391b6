"""End-to-end tests that need more than Rust: containers, MPI, Python and a browser."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return str(probe.getsockname()[1])


def sets(*settings):
    return [word for setting in settings for word in ("--set", setting)]


def unoptimised(*crates):
    """Cargo's flags to skip optimising these crates, where a build is not the one under test."""
    return [f"--config=profile.release.package.{crate}.opt-level=0" for crate in crates]


# With a few agents, a run that lasts long enough to be disturbed after a checkpoint.
LONG = sets("time.horizon=20000", "control.method=feedback")
# A network of 34 from a file.
CLUB = str(ROOT / "examples/club.toml")


@pytest.fixture(scope="session")
def programs(tmp_path_factory):
    """A folder with a copy of the release build, which other builds then cannot replace."""
    folder = tmp_path_factory.mktemp("bin")
    subprocess.run(["cargo", "build", "--release", "--locked"], cwd=ROOT, check=True)
    shutil.copy(TARGET / "release/opinet", folder)
    return folder


class Lab:
    """Runs commands in a folder of its own, with `opinet` on the path."""

    def __init__(self, folder, programs):
        self.folder, self.started = folder, []
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith("OPINET_")}
        self.environment["PATH"] = f"{programs}:{os.environ['PATH']}"

    def run(self, *command, codes=(0,), **variables):
        done = subprocess.run(
            command,
            cwd=self.folder,
            env=self.environment | variables,
            capture_output=True,
            text=True,
            timeout=1500,
            check=False,
        )
        assert done.returncode in codes, done.stdout + done.stderr
        return done.stdout

    def start(self, *command, **variables):
        log = self.folder / f"log-{len(self.started)}"
        with log.open("w") as file:
            process = subprocess.Popen(
                command,
                cwd=self.folder,
                env=self.environment | variables,
                stdout=file,
                stderr=file,
                start_new_session=True,
            )
        process.log = log.read_text
        process.word_after = lambda text: wait_until(
            lambda: re.search(re.escape(text) + r"(\S+)\s", log.read_text())
        )[1]
        self.started.append(process)
        return process

    def script(self, name, text):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"#!/bin/bash\n{text}\n")
        path.chmod(0o755)
        return path

    def wait_for_checkpoint(self, folder, running):
        def stored():
            assert running.poll() is None, running.log()
            return list(self.folder.glob(f"{folder}/checkpoint/tick-*.bin"))

        wait_until(stored)

    def summary(self, folder):
        return json.loads((self.folder / folder / "summary.json").read_text())

    def assert_same_as_local(self, folder, *settings):
        self.run("opinet", "verify", folder)
        self.run("opinet", "run", *settings, "--local", "--force", "--out", "local", codes=(0, 1))
        found, expected = (self.folder / each / "opinions.csv" for each in (folder, "local"))
        assert found.read_bytes() == expected.read_bytes()


@pytest.fixture
def lab(tmp_path, programs):
    lab = Lab(tmp_path, programs)
    yield lab
    for process in lab.started:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()
