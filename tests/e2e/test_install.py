"""Installed outside the checkout, opinet runs the main job and the live page."""

import re
import urllib.request

import numpy
import pandas
from conftest import ROOT, unoptimised


def assert_works(lab, program):
    assert "consensus: 45 agents agree" in lab.run(program, "run")
    link = lab.start(program, "run", "demo", "--live").word_after("live at ")
    assert "The network" in urllib.request.urlopen(link).read().decode()


def assert_links_lead_somewhere(folder):
    links = [
        page.parent / target
        for page in folder.rglob("*.md")
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    ]
    assert len(links) > 30
    dangling = [link for link in links if not link.exists()]
    assert not dangling, "add these to deploy/release.sh"


def assert_has_notices(program):
    notices = program.with_name("THIRD-PARTY-NOTICES.txt").read_text()
    listed = set(re.findall(r"^(\S+) (\d\S*): ", notices, re.MULTILINE))
    # Panic messages name the sources of many of the crates that really are in the binary.
    paths = rb"/registry/src/[^/]+/([\w-]+?)-(\d+\.\d+\.\d+[\w.+-]*)/src/"
    linked = {(n.decode(), v.decode()) for n, v in re.findall(paths, program.read_bytes())}
    assert len(linked) > 30 and linked <= listed
    assert not {"opinet-model", "tempfile", "prost-build", "syn"} & {name for name, _ in listed}
    for words in ["Tokio Contributors", "Brian Smith", "Mozilla Public License", "GNU C Library"]:
        assert words in notices
    assert program.with_name("THIRD-PARTY-NOTICES-RUST.html").stat().st_size


def test_cargo_install_from_git(lab):
    # Dependencies are reused from the checkout's build; opinet's own crates come from the clone.
    target = lab.environment.get("CARGO_TARGET_DIR", str(ROOT / "target"))
    install = ["cargo", "install", "--locked", "--git", ROOT.as_uri(), "--root", "."]
    lab.run(
        *install, *unoptimised("opinet-scenario", "opinet-coordinator"), CARGO_TARGET_DIR=target
    )
    assert_works(lab, lab.folder / "bin/opinet")


def test_the_release_archive(lab):
    lab.run("tar", "-xf", lab.run(ROOT / "deploy/release.sh", ".").strip())
    (program,) = lab.folder.glob("opinet-*/opinet")
    assert "=>" not in lab.run("ldd", program, codes=(0, 1))
    assert_works(lab, program)
    assert_links_lead_somewhere(program.parent)
    assert_has_notices(program)


def test_run_folders_load_in_pandas_and_numpy(lab):
    lab.run("opinet", "run", "--local", "--out", "text")
    lab.run("opinet", "run", "--local", "--out", "binary", "--set", "record.format=npy")
    opinions = pandas.read_csv(lab.folder / "text/opinions.csv", index_col="tick")
    assert opinions.shape == (4051, 46)
    assert numpy.array_equal(numpy.load(lab.folder / "binary/opinions.npy")[:, 1:], opinions)
