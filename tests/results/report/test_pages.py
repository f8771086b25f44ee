import base64
import shutil
import tomllib
from html.parser import HTMLParser

import numpy as np
import pytest

import dates
from dates.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::dates.DatesWarning")

ODD = "<b id='x'>$a_{&</b>"
SHORT = ["lorenz63", "--set", "process.cycles=20"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.pieces = [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.pieces)
        self.pictures = [own["alt"] for name, own in self.tags if name == "img"]
        addresses = [own.get(key) for _, own in self.tags for key in ("src", "href")]
        assert all(one.startswith(("data:", "#")) for one in addresses if one)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.pieces.append(data)

    def download(self):
        (address,) = (own["href"] for _, own in self.tags if "download" in own)
        return tomllib.loads(base64.b64decode(address.partition(",")[2]).decode())


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as end:
            main([str(one) for one in arguments])
        return (end.value.code, *capsys.readouterr())

    return call


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "first"
    with pytest.raises(SystemExit):
        main(["run", *SHORT, "--out", str(path)])
    return path


def test_a_run_leaves_a_report_whose_configuration_repeats_it(folder):
    page, summary = Page(folder / "report.html"), dates.load(folder).summary()
    assert f"The analysis error, {summary['rmse_analysis']:.3g}, is" in page.text
    assert "no assimilation" in page.pieces and "used" in page.pieces
    assert page.pictures == ["errors over time and rank histogram", "trajectories"]
    assert dates.run(page.download()).summary()["rmse_analysis"] == summary["rmse_analysis"]


def test_a_report_is_made_again_without_running_anything(folder, command, tmp_path, monkeypatch):
    monkeypatch.delattr(dates.AssimilationProcess, "_cycles")
    assert command("report", folder, "--out", "again.html")[:2] == (0, "again.html\n")
    assert Page(tmp_path / "again.html").text == Page(folder / "report.html").text


def test_runs_are_compared_and_no_comparison_is_replaced(folder, command, tmp_path):
    shutil.copytree(folder, "a")
    changes = {"method": {"name": "enkf", "members": 3}, "output": {"folder": "b"}}
    dates.run({"preset": "lorenz63", "process": {"cycles": 20}} | changes)
    (tmp_path / "comparison.html").write_text("earlier")
    assert command("report", "a", "b")[1] == f"{tmp_path / 'comparison-2.html'}\n"
    page = Page(tmp_path / "comparison-2.html")
    assert "a has the lowest analysis error" in page.text and "no assimilation" in page.pieces
    assert "method.members 10 3" in page.text and "model.dt" not in page.pieces


def test_a_replaced_run_takes_its_report_and_baseline_with_it(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "run")
    output = {"folder": tmp_path / "run", "overwrite": True}
    dates.run({"preset": "lorenz63", "seed": 5, "process": {"cycles": 3}, "output": output})
    assert {path.name for path in (tmp_path / "run").iterdir()} == {"result.nc", "config.toml"}


def test_a_run_that_blows_up_still_leaves_a_report(command, tmp_path):
    settings = ["method.inflation=3", "observations.every=8", "process.cycles=60"]
    status, _, err = command("run", "lorenz96", *(f"--set={one}" for one in settings), "--out", "r")
    assert status == 1 and "drawing it failed" not in err
    assert "The run did not finish" in Page(tmp_path / "r/report.html").text


def test_resume_leaves_a_report(command, tmp_path):
    output = {"folder": "half", "checkpoint_seconds": 0}
    cycles = iter(dates.AssimilationProcess.from_config({"preset": "nile", "output": output}))
    next(cycles)
    cycles.close()
    assert command("report", "half")[0] == 0
    assert "Stopped early" in Page(tmp_path / "half/report.html").text
    assert command("resume", "half")[0] == 0
    page = Page(tmp_path / "half/report.html")
    assert "There is no truth" in page.text and "did not finish" not in page.text


def test_users_text_is_escaped_and_a_plugin_is_not_imported_again(tmp_path):
    (tmp_path / "own.py").write_text(
        "import dates\n"
        "class Own(dates.EnsembleFilter):\n"
        "    note: str = ''\n"
        "    def analyse(self, ensemble, observation, context):\n"
        "        context.warn('own', self.note)\n"
        "        context.record('my_number', 2.0)\n"
        "        return ensemble.mean(axis=0) + 0.01 * ensemble\n"
    )
    space = {"shape": [3, 4], "fields": {ODD: ODD}, "axes": ["$y_", "$x^"]}
    model = {"name": "linear", "matrix": np.eye(12), "space": space}
    method = {"name": f"{tmp_path}/own.py:Own", "note": ODD}
    result = dates.run(
        {"model": model, "method": method, "process": {"cycles": 10}, "observations": {}}
    )
    (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'imported')!r}, 'w')")
    page = Page(dates.report({ODD: result}, tmp_path / "page.html"))
    assert ODD in page.pieces and "b" not in {name for name, _ in page.tags}
    assert f"maps of {ODD}, time 10" in page.pictures and "my_number" in page.pictures
    assert "More inflation" in page.text and not (tmp_path / "imported").exists()


def test_calendar_times_and_statuses(tmp_path):
    rows = [f"2020-01-0{day}T00:00,0,{value}" for day, value in enumerate([1, 2, 900, "", 3], 2)]
    (tmp_path / "seen.csv").write_text("\n".join(["time,index,value", *rows]))
    seen = {"file": tmp_path / "seen.csv", "variance": 1.0, "time_unit": "days", "outlier": 5}
    result = dates.run(
        {
            "model": {"name": "linear", "matrix": [[1.0]], "error": {"variance": 1.0}},
            "observations": seen,
            "method": "rts",
            "process": {"start": "2020-01-01T00:00"},
        }
    )
    text = Page(dates.report(result, tmp_path / "page.html")).text
    assert "used 3 60.0% missing 1 20.0% outlier 1 20.0%" in text


def test_a_sweep_leaves_a_report_that_can_be_made_again(command, tmp_path):
    grid = "sweep.method.members=[1,3,10]"
    assert command("sweep", *SHORT, "--set", grid, "--workers=1", "--out", "s")[0] == 0
    page = Page(tmp_path / "s/report.html")
    assert "is at method.members = 10" in page.text and page.pictures == ["curves"]
    assert "1 of 3 settings diverged or failed" in page.text or "2 of 3 settings" in page.text
    assert "greater than or equal to 2" in page.text
    assert page.download()["sweep"]["method.members"] == [1, 3, 10]
    assert command("report", "s", "--out", "copy")[0] == 0
    assert Page(tmp_path / "copy/report.html").text == page.text
    assert "on its own" in command("report", "s", "s")[2]


def test_bad_requests_lose_nothing(folder, command, tmp_path):
    (tmp_path / "mine.html").write_text("my own page")
    for arguments, message in (
        (["nowhere"], "There is no nowhere"),
        ([folder, "--out", "mine.html"], "--overwrite"),
        ([folder, "--out", folder / "result.nc"], "not the name of a page"),
    ):
        status, out, err = command("report", *arguments)
        assert (status, out) == (2, "") and message in err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["my own page"]
    for runs in ([], 3):
        with pytest.raises(dates.ConfigError, match="at least one run|expected a Result"):
            dates.report(runs, "page.html")
