import numpy as np
import pytest

from dates.assimilation.method import Method
from dates.process.leaderboard.agreement import score_agreement
from dates.process.leaderboard.benchmark import Benchmark, judge, median_of
from dates.process.leaderboard.contests import Entry, Record, read_leaderboard, read_records
from dates.process.leaderboard.text import leaderboard_markdown, score_text
from dates.process.process import AssimilationProcess, resolve


def test_every_row_is_well_formed_limited_and_recorded():
    board = read_leaderboard()
    rows = {(name, label) for name in board for label in board[name].entries}
    assert set(read_records()) == rows
    for contest in board.values():
        assert resolve(contest.config)["model"]
        assert (contest.score == "agreement") == (contest.near is not None)
        for entry in contest.entries.values():
            Method.from_config(entry.method)
            assert not (entry.accepts(1e9) and entry.accepts(-1e9))
            assert bool(entry.source) == (entry.published is not None)
    assert "does not reproduce" not in {row["verdict"] for row in Benchmark().recorded()}


@pytest.mark.parametrize(
    ("departure", "score", "expected"),
    [
        ("", 0.205, ("reproduces", False)),
        ("", 0.23, ("does not reproduce", True)),
        ("", 0.17, ("does not reproduce", True)),
        ("", 0.185, ("has moved", True)),
        ("Known.", 0.221, ("known departure", False)),
        ("Known.", 0.3, ("has moved", True)),
    ],
)
def test_verdicts(departure, score, expected):
    entry = Entry(method={}, published=0.2, within=0.02, departure=departure)
    now, before = (Record(score=one, standard_error=0.003) for one in (score, 0.21))
    assert judge(entry, now, before) == expected


def test_the_median_outlives_a_diverged_seed_and_its_error_is_about_right(rng):
    def record(values):
        runs = [{"status": "complete" if one else "diverged", "score": one} for one in values]
        return median_of([run | {"rmse_analysis": run["score"]} for run in runs], "rmse_analysis")

    assert record([0.2, None, 0.3, 0.1, 9.0]).to_config() == pytest.approx(
        {"score": 0.3, "standard_error": 1.4826 * 0.2 * (np.pi / 10) ** 0.5, "diverged": 1}
    )
    assert record([0.2, None, None, 0.1, None]) is None
    records = [record(row) for row in rng.normal(5, 1, (400, 25))]
    claimed = np.mean([one.standard_error for one in records])
    assert claimed == pytest.approx(np.std([one.score for one in records]), rel=0.12)


def test_the_scalar_reference_is_the_kalman_filter():
    config = resolve({"preset": "swath-linear", "model": {"nx": 12}, "process": {"cycles": 8}})
    config["observations"]["network"] = {"name": "swath", "width": 3}
    exact = config | {"method": {"name": "kalman"}}
    assert score_agreement(1e-12, exact)["agreement"] == 100
    sampled = config | {"method": {"name": "etkf", "members": 20}}
    means = [
        AssimilationProcess.from_config(one).run().data["analysis_mean"] for one in (exact, sampled)
    ]
    share = float((abs(means[0] - means[1]) < 0.025).mean())
    assert share < 0.99 and score_agreement(0.025, sampled)["agreement"] == pytest.approx(
        100 * share
    )


def test_the_manual_shows_every_row_with_our_score_and_its_source():
    lines = leaderboard_markdown().splitlines()
    table = [line for line in lines if line.startswith("| `")]
    for line, row in zip(table, Benchmark().recorded(), strict=True):
        assert line.count("|") == 7 and score_text(row) in line and row["source"] in line
    assert score_text({"score": 0.18123, "standard_error": 0.00234}) == "0.1812 ± 0.0023"
