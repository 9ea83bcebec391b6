"""Release 1's agents in today's runs. `OPINET_RELEASE_1=BINARY` saves building that release."""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from conftest import LONG, ROOT, TARGET, sets, unoptimised, wait_until

COMMIT = "c25d1f0"


def export(folder, *paths):
    archive = subprocess.check_output(["git", "archive", COMMIT, *paths], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


@pytest.fixture(scope="session")
def release_1(programs):
    """Release 1's binary. It is built once, and kept in the target folder."""
    if given := os.environ.get("OPINET_RELEASE_1"):
        return Path(given).resolve()
    kept = TARGET.resolve() / f"opinet-{COMMIT}"
    if not kept.exists():
        with tempfile.TemporaryDirectory(dir=kept.parent) as source:
            export(source)
            manifest, profile = Path(source, "Cargo.toml"), "[profile.release]"
            today = (ROOT / "Cargo.toml").read_text().partition(profile)[2]
            manifest.write_text(manifest.read_text().partition(profile)[0] + profile + today)
            # With our profile and in a copy, the dependencies' builds are reused and ours are safe.
            release, ours = Path(source, "target/release"), shutil.ignore_patterns("*opinet*")
            for part in (".fingerprint", "build", "deps"):
                shutil.copytree(TARGET / "release" / part, release / part, ignore=ours)
            build = ["cargo", "build", "--release", "--locked", "--package", "opinet"]
            build += unoptimised("opinet", "opinet-coordinator")
            subprocess.run([*build, "--target-dir", release.parent], cwd=source, check=True)
            (release / "opinet").rename(kept)
    return kept


def launch(lab, commands, *flags):
    """Starts a coordinator, and an agent for each command, in the order of their places."""
    lab.environment["OPINET_TOKEN"] = secrets.token_hex(32)
    running = lab.start(
        "opinet", "coordinator", "--listen", "127.0.0.1:0", "-v", "--out", "out", *flags
    )
    address, agents = running.word_after("listening on "), []
    for command in commands:
        agents.append(lab.start(*command, address))
        wait_until(lambda: running.log().count("took place") == len(agents))
    return running, agents


def assert_all_succeed(running, agents):
    assert {each.wait(120) for each in [running, *agents]} == {0}, running.log()


@pytest.mark.parametrize(
    "settings",
    [
        ["network.agents=6"],
        ["network.agents=20", "links.delay=2", "links.jitter=1", "links.loss=0.1"],
    ],
)
def test_its_binary_takes_places_among_ours(lab, release_1, settings):
    old, new = (release_1, "agent", "--join"), ("opinet", "agent", "--join")
    settings = sets(*settings, "consensus.tolerance=10")
    assert_all_succeed(*launch(lab, [old, new, old, old, new, new], "--processes", "6", *settings))
    lab.assert_same_as_local("out", *settings)


def test_its_binary_rolls_back_with_ours(lab, release_1):
    old, new = (release_1, "agent", "--join"), ("opinet", "agent", "--join")
    settings = [*sets("network.agents=4", "links.delay=1"), *LONG]
    running, agents = launch(lab, [old, new, new, old], "--checkpoint-every", "0.1", *settings)
    lab.wait_for_checkpoint("out", running)
    agents[1].kill()
    wait_until(lambda: "rolling back" in running.log())
    agents[1] = lab.start(*old, running.word_after("listening on "))
    assert_all_succeed(running, agents)
    assert lab.summary("out")["recoveries"] == 1
    lab.assert_same_as_local("out", *settings)


def test_its_python_agent_takes_places_among_ours(lab):
    # The agent loads the .proto that is exported beside it.
    export(lab.folder, "examples/python", "proto/opinet")
    old = (sys.executable, "examples/python/agent.py")
    new = ("opinet", "agent", "--plaintext", "--join")
    flags = ["--plaintext", *sets("network.agents=6")]
    assert_all_succeed(*launch(lab, [old, new, new, old, new, new], *flags))
    assert lab.summary("out")["foreign_agents"]
    assert "within 1e-9" in lab.run("opinet", "verify", "out")


def test_its_binary_is_refused_for_a_rule(lab, release_1):
    lab.environment["OPINET_TOKEN"] = secrets.token_hex(32)
    flags = ["--listen", "127.0.0.1:0", "--processes", "1", "--out", "out"]
    running = lab.start("opinet", "coordinator", "ratio", *flags)
    address = running.word_after("listening on ")
    old = lab.start(release_1, "agent", "--join", address)
    assert old.wait(60) == 2
    assert "rule" in old.log()
    assert_all_succeed(running, [lab.start("opinet", "agent", "--join", address)])


def test_its_examples_verify_and_repeat_from_their_controls(lab, release_1):
    names = [line.split()[0] for line in lab.run(release_1, "example").splitlines() if line.strip()]
    assert len(names) >= 20
    for name in names:
        lab.run(release_1, "run", name, "--local", "--no-report", "--out", name, codes=(0, 1))
        assert "bit for bit" in lab.run("opinet", "verify", name)
        if name == "wall":
            continue
        stored = lab.folder / name / "controls.csv"
        given = sets("control.method=file", f"control.file={stored}") if stored.exists() else []
        flags = ["--local", "--no-report", "--force", "--out", "again"]
        lab.run("opinet", "run", name, *given, *flags, codes=(0, 1))
        rows = {(lab.folder / each / "opinions.csv").read_bytes() for each in (name, "again")}
        assert len(rows) == 1, name
