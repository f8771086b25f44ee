"""`dates sweep`, `dates tune` and `dates benchmark`, as a user types them."""

import json
import shlex

import pandas as pd
import pytest

from dates.cli.main import main
from dates.process.leaderboard import benchmark
from dates.process.leaderboard.contests import read_leaderboard

SHORT = "lorenz63 --workers 1 --set process.cycles=30 --set process.burn_in=5"

NEWCOMER = """
import dates

class Copy(dates.EnsembleFilter):
    gain: float = 0.0

    def analyse(self, ensemble, observation, context):
        if context.cycle == 1:
            print("This must not spoil the JSON.")
        return ensemble + self.gain * (observation.values - ensemble)
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line):
        with pytest.raises(SystemExit) as end:
            main(shlex.split(line))
        return (end.value.code, *capsys.readouterr())

    return call


def test_a_sweep_saves_its_tables_and_figures_and_is_repeated_from_its_folder(command, tmp_path):
    status, out, err = command(f"sweep {SHORT} --set sweep.method.members=[4,8]")
    assert status == 0 and "best by" in out and "rank KL" in out and "2/2" in err
    folder = tmp_path / "results/lorenz63-sweep"
    assert {"table.csv", "table.nc", "means.csv", "curves.png", "report.html"} <= {
        path.name for path in folder.iterdir()
    }
    table = pd.read_csv(folder / "table.csv")
    summary = json.loads(command(f"sweep {folder} --json")[1])
    assert (summary["runs"], summary["computed"]) == (2, 0)
    best = summary["best"]["rmse_analysis"]
    assert best["method.members"] == table["method.members"][table["rmse_analysis"].idxmin()]


def test_a_tuning_names_its_winner_and_its_score_on_fresh_seeds(command, tmp_path):
    status, out, _ = command(f"tune {SHORT} --set tune.budget=6 --out found")
    assert status == 0 and "method.inflation.factor" in out and "on 5 fresh seeds" in out
    assert {"best.toml", "search.png", "report.html"} <= {
        path.name for path in (tmp_path / "found").iterdir()
    }


def test_a_newcomer_is_ranked_among_the_recorded_scores(command, tmp_path, monkeypatch):
    board = read_leaderboard()
    config = {"preset": "lorenz63", "process": {"cycles": 400}}
    board["lorenz63"] = board["lorenz63"].replace(config=config, seeds=3)
    monkeypatch.setattr(benchmark, "read_leaderboard", lambda: board)
    (tmp_path / "mine.py").write_text(NEWCOMER)
    line = "benchmark lorenz63 --method mine.py:Copy --set method.gain=1 --workers 1 --json --out b"
    status, out, _ = command(line)
    rows = json.loads(out)["rows"]
    (own,) = (row for row in rows if row["verdict"] == "newcomer")
    # Its error is the observations': the mean of √(2 χ²₃ / 3) is 4 / √(3π).
    assert status == 0 and own["score"] == pytest.approx(1.303, abs=0.07)
    assert [row["label"] for row in rows[-2:]] == ["Copy", "climatology"]
    assert own["rank"] == len(rows) - 1 == len(pd.read_csv(tmp_path / "b/table.csv")) - 1


def test_a_score_that_no_longer_reproduces_is_flagged(command, monkeypatch):
    status, out, _ = command("benchmark nile --workers 1")
    assert status == 0 and "reproduces" in out
    board = read_leaderboard()
    changed = {"preset": "nile", "observations": {"variance": 15100}}
    board["nile"] = board["nile"].replace(config=changed)
    monkeypatch.setattr(benchmark, "read_leaderboard", lambda: board)
    status, out, err = command("benchmark nile --workers 1")
    assert status == 1 and "DOES NOT REPRODUCE" in out and "Flagged: kalman on nile" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep lorenz96", "nothing to sweep"),
        ("sweep lorenz96-dates --set repeats", "KEY=VALUE"),
        ("sweep lorenz96-dates --set sweep.repeats=1000", "limit is 100,000"),
        ("sweep lorenz96-dates --set process.executor=slurm", "process.executor"),
        ("tune nile", "no single inflation"),
        ("benchmark lorenz36", "Did you mean 'lorenz"),
        ("benchmark --method missing.py:Filter", "does not exist"),
        ("benchmark --set model.forcing=9", "experiments are fixed"),
        ("benchmark --list --method etkf", "runs and saves nothing"),
        ("benchmark qg --quick", "leave out --quick"),
    ],
)
def test_bad_input_is_one_clear_message(command, tmp_path, line, message):
    status, out, err = command(line)
    assert status == 2 and message in err and not out and not list(tmp_path.iterdir())
