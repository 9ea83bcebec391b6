"""deploy/kubernetes.yaml: its schema, and its arguments and failure policies on local processes."""

import secrets
import sys
from pathlib import Path

import pytest
import yaml
from conftest import LONG, ROOT, free_port, sets, wait_until

MANIFEST = ROOT / "deploy/kubernetes.yaml"


class Job:
    """A job of the manifest, with eight agents on loopback and its volume in the lab's folder."""

    def __init__(self, lab, name, port):
        self.lab = lab
        (self.spec,) = (
            each["spec"]
            for each in yaml.safe_load_all(MANIFEST.read_text())
            if (each["kind"], each["metadata"]["name"]) == ("Job", name)
        )
        pod = self.spec["template"]["spec"]
        # The API server demands this beside a failure policy, though the schema does not.
        assert pod["restartPolicy"] == "Never"
        line = " ".join(pod["containers"][0]["args"])
        for there, here in [
            ("0.0.0.0:7400", f"127.0.0.1:{port}"),
            ("opinet-coordinator:7400", f"localhost:{port}"),
            ("/runs/", "runs/"),
            ("network.agents=45", "network.agents=8"),
        ]:
            line = line.replace(there, here)
        self.arguments = line.split()

    def start(self, *more):
        return self.lab.start("opinet", *self.arguments, *more)

    def action(self, code, evicted=False):
        """What the first matching rule does about a pod that ended so."""
        for rule in self.spec["podFailurePolicy"]["rules"]:
            conditions = [each["type"] for each in rule.get("onPodConditions", [])]
            codes = rule.get("onExitCodes", {"operator": "In", "values": []})
            listed = (code in codes["values"]) == (codes["operator"] == "In")
            if listed or (evicted and "DisruptionTarget" in conditions):
                return rule["action"]
        return "Count"


@pytest.fixture
def jobs(lab):
    lab.environment["OPINET_TOKEN"], port = secrets.token_hex(32), free_port()
    return Job(lab, "opinet-coordinator", port), Job(lab, "opinet-agents", port)


def test_the_manifests_are_valid(lab):
    validator = Path(sys.executable).with_name("kubernetes-validate")
    assert lab.run(validator, "--strict", MANIFEST).count(" passed ") == 4


def test_evicted_pods_come_back_and_finish_the_run(lab, jobs):
    coordinator, agent = jobs
    flags = [*LONG, "--checkpoint-every", "0.1", "-v"]
    agents, running = [agent.start() for _ in range(8)], coordinator.start(*flags)
    lab.wait_for_checkpoint("runs/paper", running)
    running.terminate()
    assert coordinator.action(running.wait(60)) == "Ignore"

    running = coordinator.start(*flags)
    # More than the recoveries that a run is allowed by default.
    for index in range(4):
        wait_until(lambda index=index: running.log().count("all agents are linked") > index)
        agents[index].terminate()
        assert agent.action(agents[index].wait(60)) == "Ignore"
        agents[index] = agent.start()
    assert [each.wait(120) for each in [running, *agents]] == [0] * 9, running.log()
    lab.assert_same_as_local("runs/paper", *sets("network.agents=8"), *LONG)
    # As after an eviction in the moment between the end of the run and the end of the process.
    assert coordinator.start(*flags).wait(60) == 0


def test_evictions_are_free_even_when_they_kill_and_crashes_are_not(jobs):
    for job in jobs:
        assert (job.action(137, evicted=True), job.action(137)) == ("Ignore", "Count")


def test_bad_input_and_no_consensus_are_not_tried_again(jobs):
    coordinator, agent = jobs
    assert coordinator.start(*sets("links.delay=-1")).wait(60) == 2
    agents = [agent.start() for _ in range(8)]
    assert coordinator.start(*sets("consensus.target=1", "control.method=none")).wait(60) == 1
    assert [each.wait(60) for each in agents] == [0] * 8
    assert [coordinator.action(code) for code in (1, 2, 3)] == ["FailJob"] * 3
