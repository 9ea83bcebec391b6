"""deploy/slurm.sh, with stand-ins for sbatch and srun."""

import os
import shutil
import signal

import pytest
from conftest import CLUB, LONG, ROOT, free_port, sets

SRUN = """
tasks=$SLURM_NTASKS
while [[ $1 == -* ]]; do
    [[ $1 == --ntasks=* ]] && tasks=${1#*=}
    shift
done
trap 'kill $(jobs -p); wait' TERM
for ((task = 0; task < tasks; task++)); do "$@" & done
echo "srun started $tasks tasks"
wait
"""
EIGHT = sets("network.agents=8")


@pytest.fixture
def sbatch(lab):
    srun = lab.script("slurm/srun", SRUN)
    lab.environment |= {
        "PATH": f"{srun.parent}:{lab.environment['PATH']}",
        "SLURM_JOB_ID": "77",
        "COORDINATOR_HOST": "localhost",
        "INTERFACE": "127.0.0.1",
        "PORT": free_port(),
    }
    # Slurm runs a copy of the script, away from the files beside it.
    script = shutil.copy(ROOT / "deploy/slurm.sh", srun.parent)

    def start(*arguments, tasks=8, restarts=0):
        requeued = {"SLURM_RESTART_COUNT": str(restarts)} if restarts else {}
        return lab.start(script, *arguments, SLURM_NTASKS=str(tasks), **requeued)

    return start


def is_gone(job):
    try:
        os.killpg(job.pid, 0)
    except ProcessLookupError:
        return True
    return False


def assert_ends(job, code):
    assert job.wait(120) == code, job.log()
    assert is_gone(job)


def test_the_tasks_set_the_number_of_agents(lab, sbatch):
    assert_ends(sbatch(), 0)
    assert lab.summary("runs/slurm-77")["processes"] == 8
    lab.assert_same_as_local("runs/slurm-77", *EIGHT)


@pytest.mark.parametrize(
    ("scenario", "tasks", "processes"),
    [([CLUB], 8, 8), ([CLUB], 45, 34), (sets("network.agents=20"), 4, 4)],
)
def test_a_network_with_a_size_of_its_own_is_shared(lab, sbatch, scenario, tasks, processes):
    job = sbatch("--out", "my run", "--no-report", *scenario, tasks=tasks)
    assert_ends(job, 0)
    assert f"srun started {processes} tasks" in job.log()
    assert lab.summary("my run")["processes"] == processes
    lab.assert_same_as_local("my run", *scenario)


@pytest.mark.parametrize(
    ("flags", "folder", "ending"),
    [([], "runs/slurm-77", signal.SIGTERM), (["--force", "--out", "out"], "out", signal.SIGKILL)],
)
def test_a_requeued_job_resumes(lab, sbatch, flags, folder, ending):
    arguments = [*LONG, "--checkpoint-every", "0.1", *flags]
    job = sbatch(*arguments)
    lab.wait_for_checkpoint(folder, job)
    os.killpg(job.pid, ending)
    job.wait(60)
    job = sbatch(*arguments, restarts=1)
    assert_ends(job, 0)
    assert "resuming" in job.log()
    lab.assert_same_as_local(folder, *EIGHT, *LONG)
    job = sbatch(*arguments, restarts=2)
    assert_ends(job, 0)
    assert "finished already" in job.log()


def test_a_new_job_refuses_a_used_folder_and_frees_its_nodes(sbatch):
    assert_ends(sbatch("--out", "out"), 0)
    assert_ends(sbatch("--out", "out"), 2)
