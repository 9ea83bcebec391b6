"""The benchmarks. Within a group the contenders take turns, and medians are compared."""

import argparse
import math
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
        figures = {wire: bench.bare_chain(wire, 45, 4050) for wire in ("tcp", "tonic")}
        run, delayed = bench.opinet("run"), bench.opinet("run links.delay=10")
        require(run.summary["verdict"] == delayed.summary["verdict"] == "consensus", "verdict")
        return figures | {"run": run.phase("run"), "all": run.seconds, "late": delayed.phase("run")}

    m = medians(repeats, once)
    rate = {name: f"{4050 / seconds:,.0f}" for name, seconds in m.items()}
    beside = f"{rate['run']} ticks/s; tonic {rate['tonic']}, TCP {rate['tcp']}"
    yield "45 processes, every tick recorded", beside, f"{m['tonic'] / m['run']:.2f}× tonic"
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
    for group in (cluster, thousand, planning, long_plan, kernel, million, growth)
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
