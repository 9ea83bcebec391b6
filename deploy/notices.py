"""Writes the notices of everything that is linked into the static binary: notices.py FOLDER"""

import json
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
LICENCE = re.compile(r"(un)?licen[cs]e", re.IGNORECASE)
NOTICE = re.compile(r"(un)?licen[cs]e|copying|copyright|notice", re.IGNORECASE)
# Where Debian and Fedora keep the terms of the C library and of GCC's runtime.
SYSTEM_FILES = [
    "doc/libc6/copyright",
    "doc/libgcc-s1/copyright",
    "common-licenses/LGPL-2.1",
    "common-licenses/GPL-3",
    "licenses/glibc/*",
    "licenses/libgcc/*",
]
PREFACE = """\
Third-party notices for opinet

The binary contains the Rust standard library (see THIRD-PARTY-NOTICES-RUST.html), the GNU C Library
(LGPL-2.1-or-later), GCC's runtime (GPL-3.0-or-later WITH GCC-exception-3.1), and the crates below.
The source of each crate is at https://crates.io/crates/NAME/VERSION. To link opinet with another
build of the C library, run deploy/static-binary.sh in opinet's source.
"""


def output(*command: str) -> str:
    return subprocess.check_output(command, cwd=ROOT, encoding="utf-8")


def linked_crates() -> list[Any]:
    """Other people's crates in this host's build, less those that only run while it is built."""
    edges = ["--package", "opinet", "--edges", "normal,no-proc-macro", "--prefix", "none"]
    tree = output("cargo", "tree", "--locked", *edges)
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    host = ["--filter-platform", output("rustc", "--print", "host-tuple").strip()]
    metadata = json.loads(output("cargo", "metadata", "--locked", "--format-version", "1", *host))
    return [
        crate
        for crate in metadata["packages"]
        if crate["source"] and (crate["name"], f"v{crate['version']}") in linked
    ]


def notices_of(crate: Any) -> dict[str, str]:
    """The crate's licence files by name, with those of the code that it bundles."""
    folder = Path(crate["manifest_path"]).parent
    files = {path for path in folder.rglob("*") if NOTICE.match(path.name) and path.suffix != ".rs"}
    if crate["license_file"]:
        files.add(folder / crate["license_file"])
    found = {
        str(path.relative_to(folder)): path.read_text("utf-8", "replace")
        for path in sorted(files)
        if path.is_file()
    }
    if not crate["license_file"] and not any(map(LICENCE.match, found)):
        found["the licence that it declares but does not ship"] = declared_licence(crate)
    return found


def declared_licence(crate: Any) -> str:
    if not re.fullmatch(r"(\S+ OR )*MIT( OR \S+)*", crate["license"] or ""):
        sys.exit(f"error: {crate['name']} has no licence file, and declares {crate['license']}")
    mit = (ROOT / "LICENSE-MIT").read_text("utf-8")
    authors = ", ".join(crate["authors"]) or f"the authors of {crate['name']}"
    return f"MIT License\n\nCopyright (c) {authors}\n\n{mit[mit.index('Permission is') :]}"


def main(destination: Path) -> None:
    parts = [PREFACE]
    users: dict[str, list[str]] = defaultdict(list)
    for crate in linked_crates():
        name = f"{crate['name']} {crate['version']}"
        parts.append(f"{name}: {crate['license'] or 'see its licence file'}")
        for file, text in notices_of(crate).items():
            users[text.strip()].append(f"{name}, {file}")
    system = [path for pattern in SYSTEM_FILES for path in sorted(Path("/usr/share").glob(pattern))]
    if not system:
        sys.exit("error: cannot find the C library's licence; add its path to SYSTEM_FILES")
    for path in system:
        users[path.read_text("utf-8", "replace").strip()].append(f"The system's {path}")
    for text, names in users.items():
        parts += ["", "=" * 100, *names, "-" * 100, text]
    (destination / "THIRD-PARTY-NOTICES.txt").write_text("\n".join(parts) + "\n", "utf-8")

    rust = Path(output("rustc", "--print", "sysroot").strip()) / "share/doc/rust"
    shutil.copy(rust / "COPYRIGHT-library.html", destination / "THIRD-PARTY-NOTICES-RUST.html")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: notices.py FOLDER")
    main(Path(sys.argv[1]))
