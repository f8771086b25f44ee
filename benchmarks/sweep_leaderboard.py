"""Measure the leaderboard's rows, and record the scores in the package.

Experiments that are not named keep their records. A row that misses its published score is
recorded as it is, and `dates benchmark` goes on flagging it.
"""

import argparse

import tomli_w

from dates.process.leaderboard.benchmark import Benchmark
from dates.process.leaderboard.contests import RECORDED, read_leaderboard, read_records
from dates.process.leaderboard.text import score_text

HEADER = "# Our scores, as written by benchmarks/sweep_leaderboard.py.\n\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", help="the default is all")
    parser.add_argument("--workers", type=int, help="the default is one for each core")
    options = parser.parse_args()
    changes = [("process.workers", options.workers)] if options.workers else []
    rows = Benchmark(options.experiments, changes=changes).run()
    records = {key: record.to_config() for key, record in read_records().items()}
    for row in rows:
        key = row["experiment"], row["label"]
        print(*key, score_text(row), f"against {row['accepted']}: {row['verdict']}.", row["reason"])
        records.pop(key, None)
        if row["score"] is not None:
            error = float(f"{row['standard_error']:.3g}")
            digits = 6 if error else 13
            records[key] = {"score": float(f"{row['score']:.{digits}g}"), "standard_error": error}
            records[key]["diverged"] = row["diverged"]
    tables = {
        name: {label: records[name, label] for label in contest.entries if (name, label) in records}
        for name, contest in read_leaderboard().items()
    }
    RECORDED.write_text(HEADER + tomli_w.dumps(tables), encoding="utf-8")


if __name__ == "__main__":
    main()
