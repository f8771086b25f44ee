import random
import re
from datetime import datetime

import numpy as np
import pytest

import dates
from dates import ConfigError, DataError
from dates.observations.quality import Status

SEQUENCE = """ obs_sequence
obs_type_definitions
 2
 5 BUOY_TEMPERATURE
 36 DOPPLER_RADIAL_VELOCITY
 num_copies: 2 num_qc: 1
 num_obs: 3 max_num_obs: 3
NCEP BUFR observation
truth
NCEP QC index
 first: 1 last: 3
 OBS 1
 2.85D+02
 284.0
 1.0
 -1 2 -1
obdef
loc3d
 3.141592653589793 0.5235987755982988 12.0 -1
kind
 5
 3600 153036
 0.25
 OBS 2
 7.0
 -888888.0
 0.0
 1 3 -1
obdef
loc3d
 1.0 0.1 5000.0 3
kind
 36
platform
loc3d
 1.0 0.1 300.0 3
dir3d
 0.1 0.2 0.3
 25.0
 1
 7200 153036
 4.0
 OBS 3
 290.0
 289.0
 9.0
 2 -1 -1
obdef
loc3d
 0.0 -0.5235987755982988 3.0 -1
kind
 5
 0 153037
 0.25
"""
GLOBE = dates.Space.sphere([-80, 80], np.arange(0, 360, 90), fields=["sst"])
KEYS = {"start": datetime(2020, 1, 1), "fields": {"BUOY_TEMPERATURE": "sst"}, "time_unit": "hours"}


def test_three_dimensional_locations_types_and_flags(load):
    records = load(SEQUENCE, GLOBE, **KEYS)
    np.testing.assert_array_equal(records.time, [1, 2, 24])
    np.testing.assert_array_equal(records.value, [285, 7, 290])
    np.testing.assert_array_equal(records.truth, [284, np.nan, 289])
    np.testing.assert_array_equal(records.variance, [0.25, 4, 0.25])
    np.testing.assert_allclose(records.location[[0, 2]], [[30, 180], [-30, 0]])
    np.testing.assert_array_equal(records.status, [0, Status.EXCLUDED, Status.EXCLUDED])
    assert load(SEQUENCE, GLOBE, where={"NCEP QC index": {"max": 9}}, **KEYS).status[2] == 0


def test_an_observation_that_is_off_the_list_is_excluded(load):
    assert (
        load(SEQUENCE.replace("first: 1", "first: 2"), GLOBE, **KEYS).status[0] == Status.EXCLUDED
    )


def test_messages(load):
    with pytest.raises(ConfigError, match="fields.*BUOY_TEMPERATURE, DOPPLER"):
        load(SEQUENCE, GLOBE, KEYS["start"])
    with pytest.raises(ConfigError, match="calendar times"):
        load(SEQUENCE, GLOBE)
    bare = re.sub(
        r"(?s)num_copies.*?first",
        "num_copies: 0 num_qc: 0\nnum_obs: 3 max_num_obs: 3\nfirst",
        SEQUENCE,
    )
    with pytest.raises(DataError, match="template.*perfect_model_obs"):
        load(bare, GLOBE)


def test_a_file_cut_at_any_line_is_refused(load):
    lines = SEQUENCE.splitlines()
    for count in range(1, len(lines)):
        with pytest.raises(DataError, match="obs.csv"):
            load("\n".join(lines[:count]) + "\n", GLOBE, **KEYS)


def test_fuzzed_files_are_read_or_refused(load):
    draw, whole, read = random.Random(0), load(SEQUENCE, GLOBE, **KEYS), 0
    words = [
        "",
        "-1",
        "0",
        "nan",
        "1e999",
        "1e300",
        "9" * 30,
        "OBS 2",
        "kind",
        "loc1d",
        "****",
        "٣",
        ",",
    ]
    for _ in range(600):
        lines = SEQUENCE.splitlines()
        at, other = draw.randrange(len(lines)), draw.randrange(len(lines))
        change = draw.choice(["drop", "repeat", "swap", "word", "word"])
        if change == "swap":
            lines[at], lines[other] = lines[other], lines[at]
        elif change == "word":
            cells = lines[at].split()
            cells[draw.randrange(len(cells))] = draw.choice(words)
            lines[at] = " ".join(cells)
        else:
            lines[at : at + 1] = [lines[at]] * (2 if change == "repeat" else 0)
        try:
            records = load("\n".join(lines), GLOBE, **KEYS)
        except (DataError, ConfigError):
            continue
        read += 1
        used = records.take(records.status == 0)
        assert len(records) == 3
        assert np.isfinite([used.value, used.time, *used.location.T]).all()
        assert (used.variance > 0).all()
        if change in ("drop", "repeat"):  # A shift must never move a number to another meaning.
            np.testing.assert_array_equal(records.value, whole.value)
            np.testing.assert_array_equal(records.time, whole.time)
    assert 20 < read < 300


def test_darts_lorenz63_from_a_configuration_alone(reference_data, tmp_path):
    (tmp_path / "dart.toml").write_text(f"""
        model = {{ name = "lorenz63", dt = 0.01, integrator = "heun" }}
        prior = {{ mean = [-8.83, -0.73, 33.41], variance = 8.0 }}
        observations = {{ file = '{reference_data}/dart/obs_seq.out', time_unit = 360000 }}
        method = {{ name = "etkf", members = 20, inflation = 1.02 }}""")
    summary = dates.run(tmp_path / "dart.toml").summary()
    assert (summary["scored_against"], summary["observations_used"]) == ("truth", 600)
    assert summary["rmse_analysis"] <= 0.6


def test_darts_other_files(load, reference_data):
    records = load(reference_data / "dart/obs_seq.1d.final", dates.Space.ring(40))
    assert (len(records), records.value[0], records.truth[0]) == (
        40,
        2.3762821289877718,
        3.5238094049991679,
    )
    np.testing.assert_allclose(records.location[0], 40 * 0.3900425101203420)
    for name, message in ("template", "template of DART"), ("final.binary.small", "binary obs_seq"):
        with pytest.raises(DataError, match=message):
            load(reference_data / f"dart/obs_seq.{name}")
