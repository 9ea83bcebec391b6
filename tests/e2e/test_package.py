"""The wheel, installed in fresh environments. `OPINET_WHEEL=FILE` saves building it."""

import os
import re
import signal
import site
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from conftest import ROOT, TARGET, free_port, sets, wait_until


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    if given := os.environ.get("OPINET_WHEEL"):
        return given
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT]
    subprocess.run(build, check=True, env=os.environ | {"CARGO_TARGET_DIR": str(TARGET.resolve())})
    return next(folder.glob("opinet-*.whl"))


def install(folder, *arguments):
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin/pip", "install", "--quiet", *arguments], check=True)
    return folder / "bin"


@pytest.fixture(scope="session")
def python(wheel, tmp_path_factory):
    """An interpreter with the wheel, which borrows the optional packages from ours."""
    folder = tmp_path_factory.mktemp("full")
    programs = install(folder, "--no-deps", wheel)
    (next(folder.glob("lib/*/site-packages")) / "ours.pth").write_text(site.getsitepackages()[0])
    return programs / "python"


def script(text):
    return "-c", "import glob, numpy, opinet, os, pytest, time\n" + textwrap.dedent(text)


def descendants(pid):
    children = [
        int(c) for f in Path(f"/proc/{pid}/task").glob("*/children") for c in f.read_text().split()
    ]
    return children + [further for child in children for further in descendants(child)]


def is_alive(pid):
    try:
        return ") Z" not in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return False


def test_the_wheel_alone_runs_the_main_job(lab, wheel):
    programs = install(lab.folder / "bare", wheel)
    assert "consensus: 45 agents agree" in lab.run(programs / "opinet", "run", PATH="")
    code = "import opinet; print(opinet.run(processes=3).opinions.shape)"
    assert "(4051, 45)" in lab.run(programs / "python", "-c", code, PATH="")
    lab.run(programs / "opinet", "run", "no-such-example", codes=(2,))


def test_the_manual_and_the_examples(lab, python):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    lab.run(python, "-c", "\n".join(blocks))
    assert lab.run(python, ROOT / "examples/python/regulator.py").startswith("consensus from tick")
    lab.run(python, ROOT / "examples/python/study.py")
    assert (lab.folder / "study.png").stat().st_size > 10_000


SMALL = ["network.agents=6", "links.jitter=2", "time.horizon=400"]
STEER = """
    settings = {"network.agents": 6, "links.jitter": 2, "time.horizon": 400}
    asked = []
    with opinet.start("paper", settings, out="out", %s) as net:
        while not net.done:
            asked.append(net.tick)
            if net.tick == 200:
                for wrong in ([1], [0, numpy.inf], "ab", None):
                    with pytest.raises(opinet.InputError):
                        net.step(wrong)
                %s
            net.step(-0.2 * net.opinions[[0, -1]])
    assert asked == list(range(400)) and net.result.summary["recoveries"] == %d
"""
CHILDREN = "''.join(open(f).read() for f in glob.glob('/proc/self/task/*/children')).split()"
KILL = f"os.kill(int({CHILDREN}[1]), 9)"


def assert_like_local(lab):
    lab.assert_same_as_local("out", *sets(*SMALL, "control.method=local", "control.gain=0.2"))
    assert (
        len({(lab.folder / each / "controls.csv").read_bytes() for each in ("out", "local")}) == 1
    )


@pytest.mark.parametrize(
    "case",
    [("processes=0", "pass", 0), ("processes=6", KILL, 1), ("processes=3", "time.sleep(60)", 0)],
    ids=["in-process", "killed", "thinking"],
)
def test_a_law_in_python_gives_the_bytes_of_local_control(lab, python, case):
    lab.run(python, *script(STEER % case))
    assert_like_local(lab)


def test_it_coordinates_agents_that_others_launch(lab, python):
    address, lab.environment["OPINET_TOKEN"] = f"127.0.0.1:{free_port()}", "a" * 64
    agents = [lab.start("opinet", "agent", "--join", address) for _ in range(2)]
    lab.run(python, *script(STEER % (f"processes=2, listen='{address}'", "pass", 0)))
    assert [agent.wait(30) for agent in agents] == [0, 0]
    assert_like_local(lab)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize(
    "call",
    [
        "opinet.run('local', long, processes=3)",
        "with opinet.start('paper', long, processes=3) as net: net.step([0, 0], 10**7)",
    ],
)
def test_no_agent_is_left_behind(lab, python, call, ending):
    running = lab.start(
        python,
        *script(
            "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
            f"long = {{'time.horizon': 1e7}}\ntry:\n {call}\n"
            "except KeyboardInterrupt: print('caught it', flush=True); time.sleep(99)"
        ),
        TMPDIR=str(lab.folder),
    )
    wait_until(
        lambda: (
            len(descendants(running.pid)) >= 3 and list(lab.folder.glob("*/run/checkpoint/tick-*"))
        )
    )
    started = descendants(running.pid)
    running.send_signal(ending)
    wait_until(lambda: not any(map(is_alive, started)), 20)
    if ending == signal.SIGINT:
        running.word_after("caught ")


def test_exceptions_threads_and_errors(lab, python):
    lab.run(
        python,
        *script("""
        import concurrent.futures
        with pytest.raises(ZeroDivisionError), opinet.start(processes=3) as net:
            1 / 0
        with pytest.raises(ChildProcessError):
            os.wait()
        with concurrent.futures.ThreadPoolExecutor() as pool:
            net = pool.submit(opinet.start, "paper", {"network.agents": 4}, processes=2).result()
        time.sleep(0.3)
        assert net.result.summary["recoveries"] == 0 and not net.result.controls.any()
        for call in (opinet.run, opinet.start, opinet.sweep, opinet.check):
            with pytest.raises(opinet.InputError, match="did you mean `delay`"):
                call("paper", {"links.dealy": 1})
        with pytest.warns(UserWarning, match="rounds to 0"):
            assert "<iframe" in opinet.run("free", {"links.delay": 0.1})._repr_html_()
    """),
    )


def test_graphs_and_arrays_go_in_and_names_come_out(lab, python):
    lab.run(
        python,
        *script("""
        import networkx, pandas
        for nodes in ([7, 2, 10], ["b", "=a", "c, d"], [(0, 1), (0, 0), 5]):
            graph = networkx.path_graph(nodes)
            start = {node: at / 3 for at, node in enumerate(graph)}
            first = opinet.run("averaging", {"opinion.initial": start}, graph=graph).frame().iloc[0]
            assert first.to_dict() == {str(node): value for node, value in start.items()}
        with pytest.raises(opinet.InputError, match="dict by node"):
            opinet.run("averaging", {"opinion.initial": [1, 1]}, graph=networkx.Graph([(7, 2)]))
        follower = networkx.DiGraph([("a", "b", {"weight": numpy.float32(0.5)})])
        settings = {"opinion.initial": numpy.array([1, 0]), "record.format": "npy"}
        run = opinet.run("averaging", settings, graph=follower)
        assert run.opinions[1].tolist() == [1, 0.5] and run.controls.shape == (80, 0)
        planned = opinet.run("paper", {"network.agents": numpy.int64(7)})
        again = opinet.run("paper", {"network.agents": 7, "control.file": planned.controls})
        assert numpy.array_equal(again.opinions, planned.opinions)
        late = {"network.agents": 3, "time.tick": "10ms", "links.matrix": 40 * (1 - numpy.eye(3))}
        assert opinet.run("averaging", late).summary["messages"]["mean_age"] > 1.9
        settings = {"network.agents": 1e5, "opinion.initial": numpy.arange(1e5), "time.horizon": 1}
        big = opinet.run("averaging", settings)
        assert big.opinions[0, -1] == 99999
        vary = {"rule": ["averaging", "momentum"], "links.delay": numpy.arange(2)}
        runs = opinet.sweep("averaging", vary=vary)
        assert runs.query("rule == 'averaging'")["consensus_tick"].tolist() == [403, 667]
    """),
    )


def test_the_gymnasium_environment(lab, python):
    lab.run(
        python,
        *script("""
        import gymnasium
        from gymnasium.utils.env_checker import check_env
        small = {"network.agents": 6, "control.beta": 0.01}
        rough = small | {"links.loss": 0.2, "control.loss": 0.2, "control.noise": 0.01}
        rough["control.limit"] = 1
        check_env(gymnasium.make("opinet/Consensus-v0", settings=rough).unwrapped)

        def episode(settings, seed, actions):
            env = gymnasium.make("opinet/Consensus-v0", settings=settings)
            env.reset(seed=seed)
            steps = [env.step(action) for action in actions]
            assert [step[2] for step in steps] == [False] * 71 + [True]
            return [step[0].tolist() for step in steps], sum(step[1] for step in steps)

        plan = opinet.run("paper", small)
        objective = 6 * plan.summary["final_rms"] ** 2 + 0.01 * plan.summary["control_cost"] ** 2
        assert episode(small, 0, plan.controls)[1] == pytest.approx(-objective, rel=1e-9)
        assert episode(small, 0, 1.01 * plan.controls)[1] < -objective
        first, again, other = (episode(rough, seed, plan.controls) for seed in (1, 1, 2))
        assert first == again != other
    """),
    )


def test_it_does_not_hide_the_protocol_from_an_agent(lab, python):
    agent = ROOT / "examples/python/agent.py"
    load = f"import runpy, sys; sys.path.append({str(agent.parent)!r}); "
    load += f"print(runpy.run_path({str(agent)!r})['pb'].Hello.DESCRIPTOR.full_name)"
    assert "opinet.v1.Hello" in lab.run(python, "-c", load)
