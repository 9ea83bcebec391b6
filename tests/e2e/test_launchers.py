"""The image and Compose. `COMPOSE_AGENTS=45` runs Compose at the paper's size."""

import os
import secrets
import shutil
import subprocess
import time

import pytest
from conftest import ROOT, wait_until

AGENTS = os.environ.get("COMPOSE_AGENTS", "8")
COMPOSE = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]


@pytest.fixture(scope="module")
def image(programs):
    tag = f"opinet-test-{secrets.token_hex(4)}"
    subprocess.run([ROOT / "deploy/image.sh", tag], check=True)
    yield tag
    subprocess.run(["docker", "rmi", tag], check=True)


class Stack:
    def __init__(self, lab, image):
        self.lab, self.name = lab, f"opinet{secrets.token_hex(4)}"
        lab.environment |= {"IMAGE": image, "AGENTS": AGENTS, "OPINET_TOKEN": secrets.token_hex(32)}

    def compose(self, *arguments):
        file = ROOT / "deploy/compose.yaml"
        return self.lab.run(*COMPOSE, "-f", file, "-p", self.name, *arguments)

    def up(self, *settings):
        self.settings = ["--set", f"network.agents={AGENTS}", *settings]
        self.lab.environment["SCENARIO"] = " ".join(settings)
        self.compose("up", "-d")
        self.coordinator = self.compose("ps", "-q", "-a", "coordinator").strip()
        self.agents = self.compose("ps", "-q", "-a", "agent").split()

    def log(self):
        return self.lab.run("sh", "-c", f"docker logs {self.coordinator} 2>&1")

    def let_run(self, epochs):
        """Waits for the agents to link up that often, and then for a checkpoint's worth of time."""
        wait_until(lambda: self.log().count("all agents are linked") == epochs)
        time.sleep(1.5)

    def finish(self):
        assert self.lab.run("docker", "wait", self.coordinator).strip() == "0", self.log()
        assert set(self.lab.run("docker", "wait", *self.agents).split()) == {"0"}
        assert "with TLS" in self.log() and self.lab.environment["OPINET_TOKEN"] not in self.log()
        self.lab.run("docker", "cp", f"{self.coordinator}:/runs/paper-001", "out")
        self.lab.assert_same_as_local("out", *self.settings)
        return self.lab.summary("out")


@pytest.fixture
def stack(lab, image):
    stack = Stack(lab, image)
    yield stack
    stack.compose("down", "--volumes", "--timeout", "2")


def test_compose_gives_the_bytes_of_one_process(stack, image):
    stack.up()
    summary = stack.finish()
    assert (summary["verdict"], summary["processes"]) == ("consensus", int(AGENTS))
    assert stack.lab.run("docker", "inspect", "-f", "{{.Config.User}}", image) == "65532:65532\n"


def test_compose_survives_a_killed_container_and_one_cut_off(stack):
    docker, network = stack.lab.run, f"{stack.name}_default"
    stack.lab.environment["OPINET_TIMEOUT"] = "4"
    # Long enough to be disturbed twice, and for a long chain to reach consensus under jitter.
    horizon = f"time.horizon={max(400_000 // int(AGENTS), 8 * int(AGENTS) ** 2)}"
    stack.up("-v", "--set", horizon, "--set", "control.method=feedback", "--set", "links.jitter=1")
    stack.let_run(epochs=1)
    docker("docker", "kill", stack.agents[2])
    wait_until(lambda: "rolling back" in stack.log())
    docker("docker", "start", stack.agents[2])
    stack.let_run(epochs=2)
    docker("docker", "network", "disconnect", network, stack.agents[5])
    wait_until(lambda: stack.log().count("rolling back") == 2)
    docker("docker", "network", "connect", network, stack.agents[5])
    assert stack.finish()["recoveries"] == 2
