"""Redraws the manual's pictures, by running its commands and photographing their reports.

It needs `opinet` on the path, Chromium with its driver, and selenium and matplotlib from PyPI.
Arguments name the pictures to redraw, such as `live`; by default it is all of them.
"""

import csv
import json
import math
import re
import shutil
import subprocess
import sys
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
# How the titles of the figures to keep begin, where they are not the error and the cost.
USUAL = ["Final rms against", "Control cost against"]
COSTS = ["Control cost", "Worst-case cost"]
TIMES = ["Ticks to consensus against", "Messages to consensus against"]
FIGURES = {
    "beta": ["Final rms against network.agents$", "Final rms against control.beta"],
    "blow-up": ["Opinions without", "Opinions with control"],
    "bounded": COSTS,
    "continuous": ["Distance"],
    "cut": ["Distance"],
    "interior": COSTS,
    "margin": TIMES,
    "messages": [f"{title} links.delay" for title in TIMES],
    "paper": ["Opinions without", "Opinions with control"],
    "protocols": TIMES,
    "time": TIMES,
}
KEEP = """
const figures = [...document.querySelectorAll('figure')];
const title = (figure) => figure.querySelector('h2').textContent;
const find = (start) => figures.find((figure) => title(figure).match(`^${start}`));
const kept = arguments[0].map(find);
document.getElementById('figures').replaceChildren(...kept);
document.querySelectorAll('.save, .warning').forEach((each) => each.remove());
return kept.every(Boolean);
"""


def is_wanted(picture: str) -> bool:
    return Path(picture).stem in sys.argv[1:] or len(sys.argv) == 1


def photograph_reports(browser: Any, folder: Path) -> None:
    for page in DOCS.glob("*.md"):
        for commands, out, picture in ILLUSTRATED.findall(page.read_text()):
            if not is_wanted(picture):
                continue
            # A page may have written files for the command to read.
            files = "".join(re.findall(r"^printf .*\n", page.read_text(), re.MULTILINE))
            subprocess.run(["sh", "-ec", files + commands], cwd=folder, check=True)
            if picture == "img/bound.png":
                plot_bound(folder)
                continue
            browser.get((folder / out / "report.html").as_uri())
            assert browser.execute_script(KEEP, FIGURES.get(Path(picture).stem, USUAL)), picture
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


def plot_bound(folder: Path) -> None:
    """The worst-case cost beside the theorem's bound, with the least constant that holds."""
    with (folder / "runs/bound/sweep.csv").open() as file:
        columns = ["parameters.span", "parameters.g", "worst_case_cost"]
        rows = [[float(row[column]) for column in columns] for row in csv.DictReader(file)]

    def form(span: float, g: float) -> float:
        return float(1 + 1 / span + span * g + g ** (2 / 3))

    constant = max(math.log(cost) / form(span, g) for span, g, cost in rows)
    figure, sides = pyplot.subplots(1, 2, figsize=(10, 3.4), layout="constrained", sharey=True)
    for axes, (along, fixed), names in zip(sides, [(0, 1), (1, 0)], ["Tg", "gT"], strict=True):
        for value in sorted({row[fixed] for row in rows}):
            line = [row for row in rows if row[fixed] == value]
            x, label = [row[along] for row in line], f"{names[1]} = {value:g}"
            (drawn,) = axes.plot(x, [row[2] for row in line], "o-", label=label)
            bound = [math.exp(constant * form(span, g)) for span, g, _ in line]
            axes.plot(x, bound, ":", color=drawn.get_color())
        axes.set(xlabel=names[0], yscale="log")
        axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    sides[0].set_ylabel(f"worst-case cost; dotted, C = {constant:.2f}")
    figure.savefig(DOCS / "img/bound.png", dpi=100)


def main() -> None:
    (DOCS / "img").mkdir(exist_ok=True)
    options = webdriver.ChromeOptions()
    for argument in ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1360,960"]:
        options.add_argument(argument)
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with tempfile.TemporaryDirectory() as folder, webdriver.Chrome(options, service) as browser:
        if is_wanted("live"):
            photograph_live_page(browser, Path(folder))
        photograph_reports(browser, Path(folder))


if __name__ == "__main__":
    main()
