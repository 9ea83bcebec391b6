"""Other software: the Python agent, standard gRPC clients, pandas and NumPy."""

import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from conftest import ROOT, sets, wait_until
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

AGENT = (sys.executable, ROOT / "examples/python/agent.py")


def coordinator(lab, *settings):
    flags = ["--listen", "127.0.0.1:0", "--plaintext", "--verbose", "--checkpoint-every", "0"]
    process = lab.start("opinet", "coordinator", *flags, "--out", "out", *sets(*settings))
    return process, process.word_after("listening on ")


def join(lab, running, address, kinds):
    """Starts agents one after another, so that they take their places in order."""
    agents = []
    for kind in kinds:
        before = running.log().count("took place")
        rust = ("opinet", "agent", "--plaintext", "--join")
        agents.append(lab.start(*(AGENT if kind == "P" else rust), address))
        wait_until(lambda before=before: running.log().count("took place") > before)
    return agents


@pytest.mark.parametrize("kinds", ["RRRPRRRR", "PRRRRRRR"])
def test_the_python_agent_takes_a_place_in_a_chain_of_rust_agents(lab, kinds):
    lab.environment["OPINET_TOKEN"] = "a-token-for-these-tests-alone"
    running, address = coordinator(lab, "network.agents=8")
    agents = join(lab, running, address, kinds)
    assert [each.wait(120) for each in [running, *agents]] == [0] * 9, running.log()
    assert lab.summary("out")["foreign_agents"] and lab.summary("out")["final_rms"] < 1e-9
    assert "within 1e-9" in lab.run("opinet", "verify", "out")


def test_the_python_agent_rolls_back_with_the_others(lab):
    settings = ["network.agents=3", "time.horizon=5000", "links.delay=2", "control.method=feedback"]
    running, address = coordinator(lab, *settings, "event=[{tick=9,nudge={agent=2,by=1}}]")
    agents = join(lab, running, address, "RPR")
    wait_until(lambda: list(lab.folder.glob("out/checkpoint/tick-*")))
    agents[2].kill()
    wait_until(lambda: "rolling back" in running.log())
    join(lab, running, address, "R")
    assert running.wait(120) == 0, running.log() + agents[1].log()
    assert lab.summary("out")["recoveries"] == 1
    lab.run("opinet", "verify", "out")


def test_an_agent_that_cannot_do_its_part_fails_the_run_by_name(lab):
    running, address = coordinator(lab, "network.agents=2", "links.loss=0.1")
    join(lab, running, address, "RP")
    assert running.wait(120) == 3
    assert "agent 2" in running.log() and "link faults" in running.log()


def test_the_python_agent_takes_messages_above_4_mib(lab, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "proto")
    pb, services = grpc.protos_and_services("opinet/v1/opinet.proto")

    class Coordinator(services.CoordinatorServicer):
        def Join(self, messages, _):
            next(messages)
            yield pb.CoordinatorMessage(welcome=pb.Welcome(run="x" * (5 << 20)))
            yield pb.CoordinatorMessage(finish=pb.Finish(completed=True))

    server = grpc.server(ThreadPoolExecutor(1))
    services.add_CoordinatorServicer_to_server(Coordinator(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        lab.run(*AGENT, f"127.0.0.1:{port}")
    finally:
        server.stop(None)


def test_health_and_reflection_answer_and_malformed_messages_are_refused(lab):
    running, address = coordinator(lab, "network.agents=2")
    first = join(lab, running, address, "R")[0]
    peer = first.word_after(" as ")
    for where, service, method in [(address, "Coordinator", "Join"), (peer, "Agent", "Exchange")]:
        channel, service = grpc.insecure_channel(where), f"opinet.v1.{service}"
        health = health_pb2_grpc.HealthStub(channel).Check(
            health_pb2.HealthCheckRequest(service=service)
        )
        assert health.status == health_pb2.HealthCheckResponse.SERVING
        database = ProtoReflectionDescriptorDatabase(channel)
        assert service in database.get_services()
        assert database.FindFileContainingSymbol(service).name == "opinet/v1/opinet.proto"
        with pytest.raises(grpc.RpcError, match="decode"):
            next(channel.stream_stream(f"/{service}/{method}")(iter([b"\xff" * 99])))
    join(lab, running, address, "R")
    assert running.wait(120) == 0
    lab.assert_same_as_local("out", "--set", "network.agents=2")
