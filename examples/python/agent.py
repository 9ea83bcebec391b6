"""An opinet agent in Python, following docs/protocol.md.

    pip install -r examples/python/requirements.txt
    python examples/python/agent.py 127.0.0.1:7400

It holds one agent in lockstep, over links with one fixed delay, on loopback and without TLS.
"""

import asyncio
import os
import sys
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import grpc
from formula import evaluate, parse

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "proto"))
pb, services = grpc.protos_and_services("opinet/v1/opinet.proto")

TOKEN = os.environ.get("OPINET_TOKEN")
METADATA = [("authorization", f"Bearer {TOKEN}")] if TOKEN else []
# gRPC refuses messages above 4 MiB by default, which orders and snapshots can exceed.
OPTIONS = [("grpc.max_receive_message_length", -1)]


class Epoch:
    """One assignment: its links, its recent opinions, and the orders still to carry out."""

    def __init__(self, agent: "Agent", job: Any) -> None:
        self.agent, self.job = agent, job
        self.delay = round(job.laws[0].delay)
        self.reaction, self.coupling = parse(job.rule.reaction), parse(job.rule.coupling)
        self.tick: int = job.snapshot.tick
        self.rows: list[float] = [row.opinions[0] for row in job.snapshot.rows] or [job.initial[0]]
        self.ages = Counter(dict(enumerate(job.snapshot.ages)))
        self.events = list(job.events)
        self.orders: asyncio.Queue[Any] = asyncio.Queue()
        self.links: dict[int, Any] = {}
        # The opinion of (neighbour, tick), as soon as it has come.
        self.heard: dict[tuple[int, int], asyncio.Future[float]] = defaultdict(asyncio.Future)

    def check_support(self, events: list[Any]) -> None:
        job, law = self.job, self.job.laws[0]
        faults = len(job.laws) > 1 or law.jitter or law.loss or law.delay_own
        extras = law.HasField("timeout") or job.HasField("local_control") or job.tick_seconds
        if faults or extras or not all(event.HasField("nudge") for event in events):
            raise NotImplementedError("link faults, local control or the wall clock")
        if len(job.initial) > 1 or any(peer.agents > 1 for peer in job.peers):
            raise NotImplementedError("blocks of agents")

    async def run(self) -> None:
        job = self.job
        try:
            self.check_support(self.events)
            async with asyncio.TaskGroup() as tasks:
                for peer in job.peers:
                    self.links[peer.place] = await self.link(peer)
                    tasks.create_task(self.listen(peer))
                if not job.HasField("snapshot"):
                    self.nudge()
                await self.send(self.rows)
                for source in filter(None, job.sources):
                    await self.heard[source, self.tick]
                await self.agent.tell(ready=pb.Ready())
                while True:
                    await self.agent.tell(report=await self.carry_out(await self.orders.get()))
        except* (NotImplementedError, ArithmeticError, ValueError) as errors:
            trouble = pb.Trouble(description=f"the Python agent: {errors.exceptions[0]!r}")
            await self.agent.tell(trouble=trouble)
        except* (grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError):
            trouble = pb.Trouble(description="a link broke", peer=job.peers[0].place)
            await self.agent.tell(trouble=trouble)

    async def link(self, peer: Any) -> Any:
        job = self.job
        if peer.place < job.place:
            return await self.agent.callers[job.epoch, peer.place]
        channel = grpc.aio.insecure_channel(peer.address, OPTIONS)
        call = services.AgentStub(channel).Exchange(metadata=METADATA)
        hello = pb.PeerHello(run=self.agent.run, epoch=job.epoch, place=job.place)
        await call.write(pb.PeerMessage(hello=hello))
        return call

    async def listen(self, peer: Any) -> None:
        while (message := await self.links[peer.place].read()) is not grpc.aio.EOF:
            for tick, opinion in enumerate(message.opinions.opinions, message.opinions.first_tick):
                self.heard[peer.first_agent, tick].set_result(opinion)
        await self.agent.tell(trouble=pb.Trouble(description="it closed", peer=peer.place))

    async def send(self, opinions: list[float]) -> None:
        frames = pb.Opinions(first_tick=self.tick + 1 - len(opinions), opinions=opinions)
        for peer in self.job.peers:
            if peer.exports:
                await self.links[peer.place].write(pb.PeerMessage(opinions=frames))

    def nudge(self) -> None:
        for event in self.events:
            if event.tick == self.tick and event.nudge.agent == self.job.first_agent:
                self.rows[-1] += event.nudge.by

    async def step(self, control: float, mean: float) -> None:
        job, rule, y = self.job, self.job.rule, self.rows[-1]
        sent, pull = max(self.tick - self.delay, 0), 0.0
        for source, weight in zip(job.sources, job.weights, strict=True):
            z = await self.heard[source, sent] if source else rule.target
            pull += weight * evaluate(self.coupling, {"d": z - y, "N": rule.agents})
            self.heard.pop((source, sent - 1), None)
            self.ages[min(self.tick - sent, 1023)] += bool(source)
        names = {"y": y, "y0": job.initial[0], "mean": mean, "N": rule.agents}
        names |= {"i": job.first_agent, "x": job.first_agent / rule.agents}
        y += rule.dt * ((pull + evaluate(self.reaction, names)) + control)
        self.rows = [*self.rows[-self.delay - 1 :], y]
        self.tick += 1
        self.nudge()
        await self.send(self.rows[-1:])

    async def carry_out(self, order: Any) -> Any:
        self.check_support(order.events)
        self.events += order.events
        report, controls = pb.Report(controls=order.controls), iter(order.controls)
        record = set(order.record)
        while True:
            if self.tick in record:
                report.opinions.append(self.rows[-1])
            if not abs(self.rows[-1]) <= 1e12 and not report.HasField("divergence"):
                report.divergence.tick, report.divergence.agent = self.tick, self.job.first_agent
            if self.tick == order.until:
                break
            await self.step(next(controls, 0.0), order.mean)
        if order.snapshot:
            report.snapshot.tick = self.tick
            report.snapshot.rows.extend(pb.Row(opinions=[y]) for y in self.rows)
            report.snapshot.ages.extend(self.ages[age] for age in range(min(self.delay + 1, 1024)))
        return report


class Agent:
    """The process: its call to the coordinator, and the service that its neighbours call."""

    def __init__(self, coordinator: str) -> None:
        channel = grpc.aio.insecure_channel(coordinator, OPTIONS)
        self.call = services.CoordinatorStub(channel).Join(metadata=METADATA, wait_for_ready=True)
        self.writing = asyncio.Lock()
        self.run, self.epoch = "", 0
        # The call from (epoch, place), which may come before our assignment.
        self.callers: dict[tuple[int, int], asyncio.Future[Any]] = defaultdict(asyncio.Future)

    async def Exchange(self, _: Any, context: Any) -> None:
        if not set(METADATA) <= set(context.invocation_metadata()):
            await context.abort(grpc.StatusCode.UNAUTHENTICATED, "the token is missing or wrong")
        hello = (await context.read()).hello
        if self.run not in ("", hello.run):
            await context.abort(grpc.StatusCode.FAILED_PRECONDITION, "this is another run")
        await context.send_initial_metadata(())
        self.callers[hello.epoch, hello.place].set_result(context)
        await asyncio.Future()

    async def tell(self, **kind: Any) -> None:
        async def write(message: Any) -> None:
            async with self.writing:
                await self.call.write(message)

        # Cancelling a write would end the whole call.
        await asyncio.shield(write(pb.AgentMessage(epoch=self.epoch, **kind)))

    async def take_part(self, address: str) -> bool:
        """Obeys the coordinator, and tells whether the run was completed."""
        hello = pb.Hello(protocol=1, implementation="python", address=address, pid=os.getpid())
        await self.tell(hello=hello)
        work: asyncio.Future[None] = asyncio.Future()
        while (message := await self.call.read()) is not grpc.aio.EOF:
            match message.WhichOneof("kind"):
                case "welcome":
                    self.run = message.welcome.run
                case "assignment":
                    work.cancel()
                    self.epoch, epoch = message.assignment.epoch, Epoch(self, message.assignment)
                    work = asyncio.create_task(epoch.run())
                case "order":
                    epoch.orders.put_nowait(message.order)
                case "halt":
                    work.cancel()
                    self.epoch = message.halt.epoch
                    await self.tell(ready=pb.Ready())
                case "finish":
                    work.cancel()
                    return bool(message.finish.completed)
        return False


async def main(coordinator: str) -> int:
    server = grpc.aio.server(options=[*OPTIONS, ("grpc.http2.max_ping_strikes", 0)])
    agent = Agent(coordinator)
    services.add_AgentServicer_to_server(agent, server)
    address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    await server.start()
    try:
        return 0 if await agent.take_part(address) else 3
    except grpc.aio.AioRpcError as error:
        print(f"error: {error.details()}", file=sys.stderr)
        return 3
    finally:
        await server.stop(None)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: agent.py COORDINATOR_HOST:PORT")
    sys.exit(asyncio.run(main(sys.argv[1])))
