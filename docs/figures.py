"""Redraws the manual's pictures, by running its commands and photographing their reports.

It needs `opinet` on the path, Chromium with its driver, and selenium and matplotlib from PyPI.
"""

import json
import re
import shutil
import subprocess
import tempfile
import time
import urllib.request
from pathlib import Path
from typing import Any

from matplotlib import pyplot
from selenium import webdriver

DOCS = Path(__file__).resolve().parent
# A block of commands that writes a folder, and the picture right below it.
ILLUSTRATED = re.compile(r"```sh\n([^`]*--out (\S+)[^`]*)```\n\n!\[[^]]*\]\((\S+)\)")
# Which of a report's figures to keep: the first two, unless it is named here.
FIGURES = {"img/cut.png": [6], "img/paper.png": [0, 1], "img/beta.png": [0, 2]}


def photograph_reports(browser: Any, folder: Path) -> None:
    for page in DOCS.glob("*.md"):
        for commands, out, picture in ILLUSTRATED.findall(page.read_text()):
            subprocess.run(["sh", "-ec", commands], cwd=folder, check=True)
            browser.get((folder / out / "report.html").as_uri())
            browser.execute_script(
                """document.querySelectorAll('figure').forEach(
                    (figure, at) => arguments[0].includes(at) || figure.remove());
                document.querySelectorAll('.save, .warning').forEach((each) => each.remove());""",
                FIGURES.get(picture, [0, 1]),
            )
            browser.find_element("id", "figures").screenshot(str(DOCS / picture))


def photograph_live_page(browser: Any, folder: Path) -> None:
    command = ["opinet", "run", "demo", "--live"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr
        link = process.stderr.readline().split()[-1]
        home, token = link.split("?token=")
        browser.get(link)
        script: list[tuple[float, dict[str, object]]] = [
            (2.0, {"command": "event", "cut": [8, 9]}),
            (6.0, {"command": "event", "nudge": {"agent": 17, "by": 0.8}}),
            (0.1, {"command": "pause"}),
        ]
        for wait, order in script:
            time.sleep(wait)
            headers = {"Authorization": f"Bearer {token}"}
            body = json.dumps(order).encode()
            urllib.request.urlopen(urllib.request.Request(f"{home}command", body, headers))
        time.sleep(1)
        browser.save_screenshot(str(DOCS / "img/live.png"))
        process.terminate()


def plot_convergence() -> None:
    command = ["cargo", "run", "--release", "--example", "continuous"]
    lines = subprocess.check_output(command, cwd=DOCS, text=True).split()[1:]
    steps, _, gaps = zip(*(map(float, line.split(",")) for line in lines), strict=True)
    figure, axes = pyplot.subplots(figsize=(5.5, 3), layout="constrained")
    axes.plot(steps, gaps, "o-", color="#0072b2")
    axes.set(xlabel="dt", ylabel="final rms, continuous system", xlim=(0, 1.05), ylim=(0, None))
    axes.ticklabel_format(axis="y", scilimits=(0, 0))
    figure.savefig(DOCS / "img/continuous.png", dpi=110)


def main() -> None:
    (DOCS / "img").mkdir(exist_ok=True)
    options = webdriver.ChromeOptions()
    for argument in ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1360,960"]:
        options.add_argument(argument)
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with tempfile.TemporaryDirectory() as folder, webdriver.Chrome(options, service) as browser:
        photograph_live_page(browser, Path(folder))
        photograph_reports(browser, Path(folder))
    plot_convergence()


if __name__ == "__main__":
    main()
