"""MPI, and agents started by hand, on two hosts made of network namespaces."""

import os
import re
import secrets
import signal
import subprocess
from collections import Counter
from contextlib import ExitStack, suppress

import pytest
from conftest import CLUB, LONG, ROOT, sets, wait_until

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can make network namespaces")

ADDRESSES = {"alpha": "10.77.0.1", "beta": "10.77.0.2"}
EIGHT = sets("network.agents=8")


def ip(*arguments):
    return subprocess.check_output(["ip", *arguments], text=True)


class Hosts:
    """Two hosts with names of their own, which are linked to each other and to nothing else."""

    def __init__(self, lab, cleanup):
        self.lab, self.prefix = lab, f"opinet-{secrets.token_hex(4)}-"
        for host in ADDRESSES:
            ip("netns", "add", self.prefix + host)
            cleanup.callback(self.remove, host)
            # As on Debian, a host's own name means loopback there.
            known = {"localhost": "127.0.0.1", **ADDRESSES, host: "127.0.1.1"}
            lines = [f"{address} {name}\n" for name, address in known.items()]
            (lab.folder / f"hosts-{host}").write_text("".join(lines))
        alpha, beta = (self.prefix + host for host in ADDRESSES)
        ip("-n", alpha, "link", "add", "eth0", "type", "veth", "peer", "eth0", "netns", beta)
        for host, address in ADDRESSES.items():
            ip("-n", self.prefix + host, "address", "add", f"{address}/24", "dev", "eth0")
            for device in ("lo", "eth0"):
                ip("-n", self.prefix + host, "link", "set", device, "up")
        # `ip netns exec` also gives the command mounts of its own.
        self.on = lab.script(
            "on",
            f"exec ip netns exec {self.prefix}$1 unshare --uts sh -ec "
            f"""'hostname $0; mount --bind "{lab.folder}/hosts-$0" /etc/hosts; exec "$@"' "$@" """,
        )
        # Like ssh, it passes on a command line and none of the environment.
        self.rsh = lab.script("remote", f'exec env -i PATH="$PATH" {self.on} "$1" sh -c "${{*:2}}"')

    def processes(self, host):
        return [int(pid) for pid in ip("netns", "pids", self.prefix + host).split()]

    def remove(self, host):
        for pid in self.processes(host):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        ip("netns", "delete", self.prefix + host)

    def mpi(self, *arguments, ranks=8, listed=("alpha", "beta")):
        (self.lab.folder / "hostfile").write_text("".join(f"{host} slots=64\n" for host in listed))
        flags = f"--allow-run-as-root --hostfile hostfile --mca plm_rsh_agent {self.rsh}"
        command = [self.on, "alpha", ROOT / "deploy/mpi.sh", "-v", "--out", "out", *arguments]
        return self.lab.start(*command, AGENTS=str(ranks), MPI_FLAGS=flags)

    def assert_ends(self, running, code):
        assert running.wait(120) == code, running.log()
        wait_until(lambda: not any(map(self.processes, ADDRESSES)), seconds=20)


@pytest.fixture
def hosts(lab):
    with ExitStack() as cleanup:
        yield Hosts(lab, cleanup)


def placed(running):
    """The host and process id of each agent that took a place."""
    found = re.findall(r"process (\d+) at (\S+):\d+ took place", running.log())
    return [("beta" if at == ADDRESSES["beta"] else "alpha", int(pid)) for pid, at in found]


def spread(running):
    return Counter(host for host, _ in placed(running))


def test_mpi_spreads_agents_over_the_host_file(lab, hosts):
    running = hosts.mpi()
    hosts.assert_ends(running, 0)
    assert spread(running) == {"alpha": 4, "beta": 4} and "with TLS" in running.log()
    lab.assert_same_as_local("out", *EIGHT)


def test_mpi_launches_from_a_host_that_is_not_in_the_file(lab, hosts):
    running = hosts.mpi(listed=["beta"])
    hosts.assert_ends(running, 0)
    assert spread(running) == {"beta": 8}
    lab.assert_same_as_local("out", *EIGHT)


@pytest.mark.parametrize(("ranks", "processes"), [(6, 6), (45, 34)])
def test_mpi_shares_a_network_from_a_file(lab, hosts, ranks, processes):
    running = hosts.mpi(CLUB, ranks=ranks)
    hosts.assert_ends(running, 0)
    assert spread(running) == {"alpha": processes // 2, "beta": processes // 2}
    lab.assert_same_as_local("out", CLUB)


def test_mpi_exits_as_the_coordinator_does_and_leaves_no_rank(hosts):
    hosts.assert_ends(hosts.mpi(*sets("links.delay=-1")), 2)
    hosts.assert_ends(hosts.mpi(*sets("consensus.target=1", "control.method=none")), 1)


@pytest.mark.parametrize(("victim", "code"), [("rank", 3), ("script", 130), ("Ctrl-C", 130)])
def test_mpi_resumes_a_run_that_was_cut_short(lab, hosts, victim, code):
    running = hosts.mpi(*LONG, "--checkpoint-every", "0.1")
    lab.wait_for_checkpoint("out", running)
    if victim == "rank":
        os.kill(dict(placed(running))["beta"], signal.SIGKILL)
    elif victim == "script":
        running.terminate()
    else:
        os.killpg(running.pid, signal.SIGINT)
    hosts.assert_ends(running, code)
    hosts.assert_ends(hosts.mpi(*LONG, "--resume"), 0)
    lab.assert_same_as_local("out", *EIGHT, *LONG)


@pytest.mark.parametrize("name", ["localhost", "127.0.0.1"])
def test_an_agent_that_joins_by_loopback_is_reached_from_another_host(lab, hosts, name):
    lab.environment["OPINET_TOKEN"] = secrets.token_hex(32)
    flags = ["--listen", "0.0.0.0:7400", "-v", "--out", "out", *sets("network.agents=3")]
    running = lab.start(hosts.on, "alpha", "opinet", "coordinator", *flags)
    # In the middle of the chain, it both calls and is called.
    for count, (host, join) in enumerate([("beta", "alpha"), ("alpha", name), ("beta", "alpha")]):
        lab.start(hosts.on, host, "opinet", "agent", "--join", f"{join}:7400")
        wait_until(lambda count=count: len(placed(running)) > count)
    hosts.assert_ends(running, 0)
    assert lab.summary("out")["recoveries"] == 0
    lab.assert_same_as_local("out", *sets("network.agents=3"))
