"""The benchmarks. Within a group the contenders take turns, and medians are compared."""

import argparse
import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import peers
from harness import Harness

Figures = dict[str, float]
Group = Callable[[Harness, int], Iterator[tuple[str, str, str]]]

FREE = "run control.method=none --no-report"


def medians(repeats: int, once: Callable[[], Figures]) -> Figures:
    rounds = [once() for _ in range(repeats)]
    return {name: median(figures[name] for figures in rounds) for name in rounds[0]}


def require(condition: bool, what: str) -> None:
    if not condition:
        raise SystemExit(f"not the same work: {what}")


def cluster(bench: Harness, repeats: int) -> Iterator[tuple[str, str, str]]:
    def once() -> Figures:
        figures = {wire: bench.bare_chain(wire, 45, 4050) for wire in ("tcp", "tonic", "unix")}
        run, delayed = bench.opinet("run"), bench.opinet("run links.delay=10")
        require(run.summary["verdict"] == delayed.summary["verdict"] == "consensus", "verdict")
        return figures | {"run": run.phase("run"), "all": run.seconds, "late": delayed.phase("run")}

    m = medians(repeats, once)
    rate = {name: f"{4050 / seconds:,.0f}" for name, seconds in m.items()}
    beside = f"{rate['run']} ticks/s; tonic {rate['tonic']}, on Unix sockets {rate['unix']}"
    beside += f", raw TCP {rate['tcp']}"
    yield (
        "45 processes, every tick recorded",
        beside,
        f"{m['tonic'] / m['run']:.2f}× tonic; {m['unix'] / m['run']:.2f}× on Unix sockets",
    )
    beside = f"{m['all']:.1f} s; tonic {m['tonic']:.1f} s"
    yield "The same, whole command", beside, f"{m['all'] / m['tonic']:.2f}× tonic's time"
    yield "The same at delay 10", f"{rate['late']} ticks/s", f"{m['run'] / m['late']:.1f}× delay 0"


def thousand(bench: Harness, repeats: int) -> Iterator[tuple[str, str, str]]:
    def once() -> Figures:
        line = f"{FREE} network.agents=1000 time.horizon=200 --processes 1000"
        run, bare = bench.opinet(line, watch_agents=True), bench.bare_chain("tonic", 1000, 200)
        return {
            "up": run.phase("launch"),
            "run": run.phase("run"),
            "pss": run.agent_bytes,
            "b": bare,
        }

    m = medians(repeats, once)
    beside = (
        f"up in {m['up']:.1f} s; {200 / m['run']:.1f} ticks/s; {m['pss'] / 1e6:.2f} MB PSS each"
    )
    yield "1,000 processes", beside, f"{m['b'] / m['run']:.2f}× tonic"


def planning(bench: Harness, repeats: int) -> Iterator[tuple[str, str, str]]:
    ipopt, cost = peers.plan_with_ipopt()

    def once() -> Figures:
        run = bench.opinet("run --local --no-report")
        require(math.isclose(run.summary["control_cost"], cost, rel_tol=1e-3), f"cost {cost}")
        require(run.summary["final_rms"] < 1e-9, "rms")
        return {"plan": run.phase("plan"), "noisy": bench.opinet("run noisy --local").seconds}

    m = medians(repeats, once)
    beside = f"{m['plan']:.3f} s; IPOPT {ipopt:.1f} s, once"
    yield "Planning the default", beside, f"{ipopt / m['plan']:.0f}× IPOPT"
    beside = f"{m['noisy']:.2f} s, whole command"
    yield "Feedback on noisy links", beside, f"1/{ipopt / m['noisy']:.0f} of IPOPT's plan"


def long_plan(bench: Harness, _: int) -> Iterator[tuple[str, str, str]]:
    sparse = "network.agents=1000 record.every=2000000 --local"
    free, run = bench.opinet(f"{FREE} {sparse}"), bench.opinet(f"run {sparse} --no-report")
    require(run.summary["final_rms"] < 1e-6, "rms")
    require(math.isclose(run.summary["control_cost"], 0.584, rel_tol=0.01), "cost")
    beside = f"{run.phase('plan'):.0f} s, once; {run.peak_bytes / 2**20:.0f} MiB"
    beside += f"; rms {run.summary['final_rms']:.0e}, cost {run.summary['control_cost']:.4f}"
    yield "Planning N = 1,000", beside, f"{run.phase('plan') / free.phase('run'):.1f} free runs"


def kernel(bench: Harness, repeats: int) -> Iterator[tuple[str, str, str]]:
    def ours(ticks: int) -> tuple[float, float]:
        line = f"{FREE} network.agents=10000 time.horizon={ticks} record.every={ticks}"
        run = bench.opinet(f"{line} --local --threads 1")
        return run.phase("run"), run.summary["final_rms"]

    def once() -> Figures:
        rates: Figures = {}
        for name, peer, ticks in [
            ("numpy", peers.free_chain_in_numpy, 40_000),
            ("mesa", peers.free_chain_in_mesa, 50),
        ]:
            (seconds, rms), (own_seconds, own_rms) = peer(10_000, ticks), ours(ticks)
            require(math.isclose(rms, own_rms, rel_tol=1e-10), name)
            rates |= {name: 1e4 * ticks / seconds, f"beside {name}": 1e4 * ticks / own_seconds}
        return rates

    m = medians(repeats, once)
    rate = m["beside numpy"]
    beside = f"{rate:.2g} updates/s; NumPy {m['numpy']:.2g}, Mesa {m['mesa']:.2g}"
    yield (
        "Free chain of 10,000",
        beside,
        f"{rate / m['numpy']:.1f}× NumPy, {rate / m['mesa']:.0f}× Mesa",
    )


def python(_: Harness, repeats: int) -> Iterator[tuple[str, str, str]]:
    def once() -> Figures:
        numpy, expected = peers.steered_chain_in_numpy(45, 8000)
        ours, rms = peers.steered_chain_in_opinet(45, 8000)
        require(math.isclose(rms, expected, rel_tol=1e-9), "rms")
        return {"numpy": numpy / 8e-3, "ours": ours / 8e-3}

    m = medians(3 * repeats, once)
    beside = f"{m['ours']:.1f} µs; the tick in NumPy {m['numpy']:.1f} µs"
    yield "A step of 45 agents from Python", beside, f"{m['numpy'] / m['ours']:.2f}× NumPy"


def noisy(bench: Harness, repeats: int) -> Iterator[tuple[str, str, str]]:
    links = "links.delay=5 links.jitter=5 links.loss=0.1 network.shape=chain network.agents=10000"
    line = f"{links} time.horizon=3000 record.every=3000 --local --threads"

    def once() -> Figures:
        figures = {"two": bench.opinet(f"{FREE} {line} 2").phase("run")}
        for name, example, planes in [("one", "", 1), ("ratio", "ratio", 2)]:
            run = bench.opinet(f"{FREE} {example} {line} 1")
            seconds, age = peers.noisy_chain_in_numpy(10_000, 3000, planes)
            require(math.isclose(run.summary["messages"]["mean_age"], age, rel_tol=0.01), "ages")
            figures |= {name: run.phase("run"), f"numpy {name}": seconds}
        return {name: 3e7 / seconds for name, seconds in figures.items()}

    m = medians(repeats, once)
    for work, name in [
        ("Chain of 10,000 on noisy links", "one"),
        ("The same with `ratio`", "ratio"),
    ]:
        beside = f"{m[name]:.2g} updates/s; NumPy {m[f'numpy {name}']:.2g}"
        yield work, beside, f"{m[name] / m[f'numpy {name}']:.1f}× NumPy"
    yield (
        "That chain on two threads",
        f"{m['two']:.2g} updates/s",
        f"{m['two'] / m['one']:.2f}× one thread",
    )


def graph(bench: Harness, repeats: int, path: Path, agents: int) -> Figures:
    ticks = 10**8 // agents
    peers.write_random_graph(path, agents)
    line = f"{FREE} network.file={path} opinion.reaction=0 time.horizon={ticks}"
    line += f" record.every={ticks} record.format=npy --local --threads"

    def once() -> Figures:
        one, two = (bench.opinet(f"{line} {threads}") for threads in (1, 2))
        loading, seconds, rms = peers.graph_in_scipy(path, ticks)
        require(math.isclose(one.summary["final_rms"], rms, rel_tol=1e-10), "rms")
        rates = {"one": one.phase("run"), "two": two.phase("run"), "scipy": seconds}
        rates = {name: 1e8 / seconds for name, seconds in rates.items()}
        return rates | {"load": two.seconds - two.phase("run"), "pandas": loading}

    return medians(repeats, once)


def graphs(bench: Harness, repeats: int) -> Iterator[tuple[str, str, str]]:
    for agents in (10**5, 10**6):
        with tempfile.TemporaryDirectory() as folder:
            m = graph(bench, repeats, Path(folder) / "edges.csv", agents)
        beside = f"{m['one']:.2g} updates/s; SciPy {m['scipy']:.2g}"
        yield f"Random graph of {agents:,}", beside, f"{m['one'] / m['scipy']:.2f}× SciPy"
        yield (
            "The same on two threads",
            f"{m['two']:.2g} updates/s",
            f"{m['two'] / m['one']:.2f}× one thread",
        )
    beside = f"{m['load']:.1f} s; pandas and SciPy {m['pandas']:.1f} s"
    yield (
        "Loading its 2,000,000 edges, and storing them",
        beside,
        f"{m['pandas'] / m['load']:.2f}× their speed",
    )


def engines(bench: Harness, repeats: int) -> Iterator[tuple[str, str, str]]:
    line = f"{FREE} network.agents=10000 time.horizon=20000 record.every=20000"
    line += " --local --threads 1"
    step = "rule.step=y=y+dt*(sum(weight*(their.y-y))+y*exp(-y^2)/N^2)"
    lines = {"euler": line, "rule": f"{line} {step}", "rk4": f"{line} time.scheme=rk4"}
    lines |= {"cluster": "run", "stages": "run continuous"}
    m = medians(
        repeats, lambda: {name: bench.opinet(line).phase("run") for name, line in lines.items()}
    )
    yield (
        "The paper's model as a rule",
        f"{2e8 / m['rule']:.2g} updates/s",
        f"{m['euler'] / m['rule']:.2f}× the kernel",
    )
    yield (
        "That chain of 10,000 by `rk4`",
        f"{2e8 / m['rk4']:.2g} updates/s",
        f"{m['rk4'] / m['euler']:.1f}× Euler's time",
    )
    yield (
        "`rk4` on 45 processes",
        f"{4050 / m['stages']:,.0f} ticks/s",
        f"{m['stages'] / m['cluster']:.1f}× Euler's time",
    )


def hard_plans(bench: Harness, repeats: int) -> Iterator[tuple[str, str, str]]:
    line = "run --local --no-report"
    usual = median(bench.opinet(line).phase("plan") for _ in range(3 * repeats))
    for work, settings in [
        ("Planning a reaction scaled by 1/N", "opinion.reaction=y*exp(-y^2)/N"),
        ("Planning 10 agents at delay 100", "network.agents=10 links.delay=100 time.horizon=8000"),
    ]:
        run = bench.opinet(f"{line} {settings}")
        require(run.summary["planner"]["converged"], settings)
        beside = f"{run.phase('plan'):.1f} s, once; cost {run.summary['control_cost']:.4g}"
        yield work, beside, f"{run.phase('plan') / usual:.0f} default plans"


def large_state(bench: Harness, _: int) -> Iterator[tuple[str, str, str]]:
    line = "links.delay=200 time.horizon=540000 --local"
    free, run = bench.opinet(f"{FREE} {line}"), bench.opinet(f"run {line} --no-report")
    require(run.summary["verdict"] == "consensus", "verdict")
    beside = f"{run.phase('plan'):.0f} s, once; {run.peak_bytes / 2**20:.0f} MiB"
    beside += f"; rms {run.summary['final_rms']:.0e}, cost {run.summary['control_cost']:.4g}"
    ratio = f"{run.phase('plan') / free.phase('run'):.0f} free runs"
    yield "Planning 45 agents at delay 200, over 540,000 ticks", beside, ratio


def million(bench: Harness, repeats: int) -> Iterator[tuple[str, str, str]]:
    line = f"{FREE} network.agents=1000000 time.horizon=800 record.every=800 record.format=npy"

    def once() -> Figures:
        one, two = (bench.opinet(f"{line} --local --threads {count}") for count in (1, 2))
        split = bench.opinet(f"{line} --processes 2")
        require(
            one.summary["digests"] == two.summary["digests"] == split.summary["digests"], "bytes"
        )
        times = {"one": one.phase("run"), "two": two.phase("run"), "split": split.phase("run")}
        return times | {"bytes": two.peak_bytes / 1e6}

    m = medians(repeats, once)
    beside = f"{8e8 / m['two']:.2g} updates/s; {m['bytes']:.0f} bytes an agent"
    yield "1,000,000 agents, two threads", beside, f"{m['one'] / m['two']:.2f}× one thread"
    beside = f"{8e8 / m['split']:.2g} updates/s"
    yield "The same in 2 processes", beside, f"{m['two'] / m['split']:.2f}× --local"


def growth(bench: Harness, _: int) -> Iterator[tuple[str, str, str]]:
    small = "sweep network.agents=8 links.loss=0.1 --seeds"
    for work, line, tenfold in [
        ("Ten times the agents, planned (100× the ticks)", "run --local", "network.agents=450"),
        ("Ten times the ticks, planned", "run --local", "time.horizon=40500"),
        (
            "Ten times the ticks, free, from 100,000",
            "run free --local time.horizon=1e5",
            "time.horizon=1e6",
        ),
        ("A sweep of 1,000 runs, from 100", f"{small} 100", ""),
    ]:
        usual = bench.opinet(line)
        large = bench.opinet(f"{line} {tenfold}" if tenfold else f"{line}0")
        beside = f"{large.seconds:.2f} s and {large.peak_bytes / 1e6:.0f} MB"
        beside += f"; from {usual.seconds:.2f} s and {usual.peak_bytes / 1e6:.0f} MB"
        yield work, beside, f"{large.peak_bytes / usual.peak_bytes:.1f}× the memory"


GROUPS: dict[str, Group] = {
    group.__name__: group
    for group in (
        cluster,
        thousand,
        planning,
        hard_plans,
        long_plan,
        large_state,
        kernel,
        noisy,
        graphs,
        engines,
        python,
        million,
        growth,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; all by default")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--build", type=Path, required=True, help="cargo's release folder")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"there is no group {unknown.pop()}")
    print("| Work | Measured | Ratio |\n|---|---|---|")
    for name in arguments.groups or GROUPS:
        for row in GROUPS[name](Harness(arguments.build), arguments.repeats):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
