"""What shared clusters lack: file locks, and a generous limit on open files."""

from conftest import sets, wait_until

NO_FLOCK = """
#include <errno.h>
int flock(int file, int operation) { errno = ENOSYS; return -1; }
"""
STAR = sets("network.file=star.csv", "control.method=none", "time.horizon=50")
LEAVES = 40


def test_a_file_system_without_flock_gets_a_warning(lab):
    (lab.folder / "stub.c").write_text(NO_FLOCK)
    lab.run("cc", "-shared", "-fPIC", "-o", "stub.so", "stub.c")
    size = sets("network.agents=4")
    running = lab.start("opinet", "run", *size, "--out", "out", LD_PRELOAD=f"{lab.folder}/stub.so")
    assert running.wait(120) == 0, running.log()
    assert "cannot lock" in running.log()
    lab.assert_same_as_local("out", *size)


def run_star(lab, limit):
    """Runs a star whose hub was started under `ulimit LIMIT`, and returns the coordinator."""
    edges = "".join(f"hub,leaf{leaf}\n" for leaf in range(LEAVES))
    (lab.folder / "star.csv").write_text(f"source,target\n{edges}")
    flags = ["--listen", "127.0.0.1:0", "-v", "--out", "out"]
    running = lab.start("opinet", "coordinator", *flags, *STAR)
    address = running.word_after("listening on ")
    lab.start("sh", "-c", f"ulimit {limit} && exec opinet agent --join {address}")
    wait_until(lambda: "took place" in running.log())
    for _ in range(LEAVES):
        lab.start("opinet", "agent", "--join", address)
    running.wait(120)
    return running


def test_a_hub_raises_its_own_limit_on_open_files(lab):
    running = run_star(lab, "-S -n 32")
    assert running.returncode in (0, 1), running.log()
    lab.assert_same_as_local("out", *STAR)


def test_a_hard_limit_on_open_files_that_is_too_low_is_named(lab):
    running = run_star(lab, "-n 32")
    assert running.returncode == 3 and "ulimit -n" in running.log(), running.log()
