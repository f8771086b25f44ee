"""The lab and the reports in headless Chromium. Every test ends by checking that the console has
no error and that nothing was asked of any other place; such a request is never sent."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tomllib

import pytest

import dates
from dates.cli.main import main

pytestmark = [pytest.mark.browser, pytest.mark.filterwarnings("ignore::dates.DatesWarning")]

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
QUIET += ["--disable-background-networking", "--disable-component-update"]
PATIENCE = 120_000  # Milliseconds. The first run may have to compile its kernels.


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if os.environ.get("DATES_BROWSER") == "1":
        assert path, "DATES_BROWSER=1, but chromium is not on the PATH"
    elif path is None:
        pytest.skip("chromium is not on the PATH")
    else:
        pytest.importorskip("playwright")
        pytest.importorskip("panel")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    page, faults, home = browser.new_page(viewport={"width": 1440, "height": 950}), [], []
    page.set_default_timeout(PATIENCE)
    page.on("console", lambda line: faults.append(line.text) if line.type == "error" else None)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("websocket", lambda own: home[0][4:] in own.url or faults.append(own.url))
    page.route(
        lambda address: not address.startswith(tuple(home)),
        lambda route: (faults.append(route.request.url), route.abort()),
    )

    def go(address):
        home.append(address)
        page.goto(address)
        return page

    yield go
    page.close()
    assert faults == []


@pytest.fixture(scope="module")
def lab(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    (folder / "basin.toml").write_text(
        'preset = "shallow-water"\nmodel = {nx = 16, dx = 2.0}\nprocess = {cycles = 4}'
    )
    command = ["-c", "from dates.cli.main import main; main()", "lab", "lorenz96", "basin.toml"]
    with subprocess.Popen(
        [sys.executable, *command, "--no-browser"],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=(folder / "log").open("w"),
        text=True,
    ) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
            server.send_signal(signal.SIGINT)
            assert server.wait(30) == 0
        finally:
            server.kill()
    assert "Traceback" not in (folder / "log").read_text()


def scores(page, side, other_than="none"):
    line = page.locator(f".outcome-{side} .scores strong")
    ended = re.compile("RMSE|No result|Stopped")
    text = line.filter(has_text=ended, has_not_text=other_than).text_content()
    assert "RMSE" in text, page.locator(".message li").all_text_contents()
    return text


def slide(page, selector, key):
    page.locator(f"{selector} .noUi-handle").press(key)


def test_sliders_steps_messages_and_the_download(lab, visit):
    page = visit(lab)
    first, second = scores(page, "a"), scores(page, "b")
    chart = page.locator(".outcome-b .bk-Figure").first
    before = chart.screenshot()
    slide(page, ".side-b .members", "ArrowLeft")
    fewer = scores(page, "b", other_than=second)
    assert scores(page, "a") == first and chart.screenshot() != before
    slide(page, ".noise", "ArrowRight")
    scores(page, "a", other_than=first)
    noisier = scores(page, "b", other_than=fewer)

    with page.expect_download() as download:
        page.locator(".side-b").get_by_text("Download configuration").click()
    config = tomllib.loads(download.value.path().read_text())
    assert (config["method"]["members"], config["observations"]["variance"]) == (8, 2.25)
    assert noisier.endswith(f"spread {dates.run(config).summary()['spread_analysis']:.3g}")

    caption = page.locator(".outcome-a .caption")
    page.get_by_role("button", name="Step").click()
    caption.get_by_text(re.compile("Cycle 100, .* → analysis error")).wait_for()
    page.get_by_role("button", name="Step").click()
    caption.get_by_text(re.compile("Cycle 101, [^→]*$")).wait_for()

    page.get_by_role("button", name="Subtract the truth").click()
    page.wait_for_function(
        "[...Bokeh.documents[0].all_models].some(one => one.axis_label === 'state − truth')"
    )
    page.locator(".side-b").get_by_role("button", name="More keys").click()
    page.locator(".side-b").get_by_label("tile").fill("0")
    page.keyboard.press("Enter")
    page.locator(".outcome-b .message").get_by_text("method.tile: should be greater").wait_for()
    page.get_by_label("Method A").select_option("kalman")
    page.locator(".outcome-a .message").get_by_text("kalman needs").wait_for()


def test_every_kind_of_state_is_drawn(lab, visit):
    page = visit(lab)
    shown = scores(page, "a")
    for experiment in ("lorenz63", "nile", "basin.toml"):
        page.get_by_label("Experiment").select_option(experiment)
        shown = scores(page, "a", other_than=shown)
        scores(page, "b")
        assert page.locator(".message li").count() == 0


def open_report(visit, path, pictures):
    page = visit(path.as_uri())
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= pictures and min(widths) > 500
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    return page


def command(*arguments):
    with pytest.raises(SystemExit) as end:
        main([str(one) for one in arguments])
    assert end.value.code == 0


def test_the_reports_of_a_run_a_comparison_and_a_sweep(visit, tmp_path):
    short = ["lorenz96", "--set", "process.cycles=40"]
    command("run", *short, "--out", tmp_path / "a")
    command(
        "run",
        *short,
        "--set",
        "method.name=local_pf",
        "--set",
        "method.localization=4",
        "--out",
        tmp_path / "b",
    )
    command("report", tmp_path / "a", tmp_path / "b")
    command(
        "sweep",
        *short,
        "--set",
        "sweep.method.members=[20,40]",
        "--workers=1",
        "--out",
        tmp_path / "s",
    )
    page = open_report(visit, tmp_path / "b/report.html", 3)
    with page.expect_download() as download:
        page.get_by_text("Download config.toml").click()
    assert download.value.path().read_text() == (tmp_path / "b/config.toml").read_text()
    open_report(visit, tmp_path / "comparison.html", 4)
    open_report(visit, tmp_path / "s/report.html", 1)


def test_a_film_follows_its_slider_and_plays(visit, tmp_path):
    result = dates.run(
        {"preset": "shallow-water", "model": {"nx": 16, "dx": 2.0}, "process": {"cycles": 3}}
    )
    film = open_report(visit, dates.report(result, tmp_path / "p.html"), 9).locator(".film").first
    shown = film.locator("img:visible")
    assert shown.get_attribute("alt") == "maps of eta, time 1.5"
    film.get_by_role("slider").press("Home")
    assert shown.get_attribute("alt") == "maps of eta, time 0.5"
    film.get_by_role("button", name="Play").click()
    film.get_by_text("time 1.5").wait_for()
    film.get_by_role("button", name="Pause").click()
