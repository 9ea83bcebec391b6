"""The live page and the reports, in headless Chromium."""

import json
import shutil
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pandas
import pytest
from conftest import ROOT, wait_until
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select


@pytest.fixture
def browser():
    options = webdriver.ChromeOptions()
    for argument in ["--headless", "--no-sandbox", "--disable-3d-apis", "--window-size=1280,860"]:
        options.add_argument(argument)
    # The browser's own services must not call out either.
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(
        options, webdriver.ChromeService(shutil.which("chromedriver"))
    ) as browser:
        browser.all = lambda selector: browser.find_elements("css selector", selector)
        browser.one = lambda selector: wait_until(lambda: browser.all(selector))[0]
        yield browser


def assert_quiet(browser, home):
    """No console errors, and no request but to `home`."""
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    sent = [event for event in events if event["method"] == "Network.requestWillBeSent"]
    addresses = {event["params"]["request"]["url"] for event in sent}
    assert any(address.startswith(home) for address in addresses)
    assert all(address.startswith((home, "data:", "chrome")) for address in addresses), addresses


def open_live(lab, browser, *arguments):
    running = lab.start("opinet", "run", *arguments, "--live", "--out", "out")
    link = running.word_after("live at ")
    browser.get(link)
    wait_until(lambda: tick(browser) > 0)
    return running, link.split("?")[0]


def tick(browser):
    return float(browser.one("#progress").get_attribute("value"))


def click(browser, selector):
    ActionChains(browser).move_to_element(browser.one(selector)).click().perform()


def test_a_viewer_breaks_a_real_cluster_and_the_run_verifies(lab, browser):
    running, home = open_live(lab, browser, "demo")
    Select(browser.one("#speed")).select_by_value("0.25")
    before = browser.one("[data-agent='1']").get_attribute("cy")
    wait_until(lambda: browser.one("[data-agent='1']").get_attribute("cy") != before)

    browser.execute_script("document.activeElement.blur()")
    ActionChains(browser).send_keys(Keys.SPACE).perform()
    wait_until(lambda: "paused" in browser.one("#title").text)
    click(browser, "[data-link='8-9']")
    browser.one("[data-link='8-9'].cut")

    click(browser, "[data-agent='9']")
    wait_until(lambda: "hears 8 (" in browser.one("#details").text)
    process = browser.one("#details").text.split()[1]
    browser.one("#kill").send_keys(Keys.ENTER)
    browser.one("[data-agent='9'].dead")
    wait_until(lambda: not browser.all(".dead") and "paused" in browser.one("#title").text)
    assert browser.one("#details").text.split()[1] != process

    click(browser, "#pause")
    wait_until(lambda: tick(browser) > 60)
    browser.refresh()
    points = "return document.querySelector('#charts polyline').points.length"
    browser.one("[data-link='8-9'].cut")
    assert browser.execute_script(points) > 30

    def watch(_):
        return [json.load(urllib.request.urlopen(f"{home}state"))["now"]["tick"] for _ in range(10)]

    with ThreadPoolExecutor(20) as viewers:
        assert all(seen == sorted(seen) for seen in viewers.map(watch, range(20)))
    Select(browser.one("#speed")).select_by_value("16")
    wait_until(lambda: browser.one("#title").text.lower() == "no consensus")
    assert_quiet(browser, home)

    lab.run("opinet", "verify", "out")
    lab.run("opinet", "run", "demo", "--local", "--out", "whole")
    cut, whole = (pandas.read_csv(lab.folder / each / "opinions.csv") for each in ("out", "whole"))
    when = int((lab.folder / "out/scenario.toml").read_text().split("tick = ")[1].split()[0])
    first = (cut != whole).iloc[when + 1]
    assert cut[: when + 1].equals(whole[: when + 1]) and list(first[first].index) == ["y8", "y9"]

    running.kill()
    wait_until(lambda: "lost" in browser.one("#title").text)
    assert not browser.one("#restart").is_enabled()


@pytest.mark.parametrize(
    ("scenario", "drawn"),
    [
        (["lattice"], 100),
        ([ROOT / "examples/club.toml"], 34),
        (["free", "--set", "network.agents=5000", "--set", "time.horizon=3000"], 256),
    ],
)
def test_other_networks_draw_and_restart(lab, browser, scenario, drawn):
    _, home = open_live(lab, browser, *scenario, "--processes", "3")
    assert len(browser.all("[data-agent]")) == drawn
    Select(browser.one("#method")).select_by_value("local")
    browser.one("#restart").send_keys(Keys.ENTER)
    wait_until(lambda: "Control: local" in browser.one("#headline").text)
    wait_until(lambda: "before (" in browser.one("#charts").text)
    assert_quiet(browser, home)


@pytest.mark.parametrize(
    ("command", "texts"),
    [
        ("run cut", ["Opinions with control", "u2 on agent 45", "heal 15–16", "Losses per link"]),
        ("run noisy", ["Ages of the values used", "distance (log scale)"]),
        ("run kuramoto", ["The network", "spread"]),
        ("run --set opinion.reaction=9*y^3", ["diverged", "Heat map"]),
        ("run --set network.file=names.csv --set control.agents=[1]", ["<script>", "=1+1"]),
        ("sweep noisy --set network.agents=9 --vary links.loss=0,0.3 --seeds 3", ["median of 3"]),
        ("sweep --set network.agents=5 --seeds 2", ["Final rms against seed"]),
        (
            "run --set network.rows=100 --set control.method=local --set time.horizon=300",
            ["The lattice over time", "40 of 396 controls are drawn", "256 of 10,000 agents"],
        ),
        ("run averaging", ["predicted: × 0.967371 a tick", "from tick 403"]),
        ("run --set network.layers=3", ["The network"]),
        (
            "sweep averaging --set links.delay_own=true --vary links.delay=0..2 "
            "--vary time.dt=0.5,1",
            ["Ticks to consensus against links.delay and time.dt", "×"],
        ),
        (
            "sweep averaging --vary rule=averaging,gossip --seeds 2",
            ["Messages to consensus against"],
        ),
    ],
)
def test_reports_draw_offline_without_webgl(lab, browser, command, texts):
    (lab.folder / "names.csv").write_text("source,target\n<script>,=1+1\n=1+1,</script>\n")
    lab.run("opinet", *command.split(), "--local", "--out", "out", codes=(0, 1))
    report = (lab.folder / "out/report.html").as_uri()
    browser.get(report)
    shown = browser.execute_script(
        "return [...document.querySelectorAll('header, figure')].map(e => e.textContent).join()"
    )
    assert all(text in shown for text in texts) and "NaN" not in shown
    assert_quiet(browser, report)


def test_a_liar_captures_averaging_and_fails_against_w_msr(lab, browser):
    _, home = open_live(lab, browser, "w-msr", "--set", "time.horizon=400")
    browser.one("#network .liar")
    Select(browser.one("#speed")).select_by_value("16")
    wait_until(lambda: browser.one("#title").text == "consensus")
    assert 1 / 7 < min(pandas.read_csv(lab.folder / "out/opinions.csv").iloc[-1, 3:]) <= 1

    Select(browser.one("#rule")).select_by_value("averaging")
    click(browser, "#restart")
    wait_until(lambda: "before" in browser.one("#charts").text and tick(browser) > 60)
    with urllib.request.urlopen(f"{home}state") as answer:
        assert min(json.load(answer)["now"]["opinions"][1:]) > 1.5
    assert_quiet(browser, home)


def test_a_viewer_sees_variables_and_makes_agents_faulty(lab, browser):
    _, home = open_live(lab, browser, "ratio")
    wait_until(lambda: "gave_mass = " in browser.one("#details").text)
    click(browser, "#crash")
    browser.one("#network .crashed")
    wait_until(lambda: browser.one("#crash").text == "Revive")
    click(browser, "#crash")
    wait_until(lambda: not browser.all("#network .crashed"))
    click(browser, "#split")
    wait_until(lambda: len(browser.all("[data-link].cut")) == 2)
    wait_until(lambda: browser.one("#split").text == "Heal all")
    click(browser, "#split")
    wait_until(lambda: not browser.all("[data-link].cut"))
    assert_quiet(browser, home)
