from contextlib import nullcontext

import pytest

from dates import ConfigError, DatesWarning
from dates.process.config_files import read_config

TABLE = {"seed": 10, "model": {"dt": 0.001, "name": "sjø"}}
TEXTS = {
    "a.toml": 'seed = 10\n[model]\ndt = 1e-3\nname = "sjø"\n',
    "a.yaml": "seed: 010\nmodel:\n  dt: 1e-3\n  name: sjø\n",
    "a.YML": "seed: 10\nmodel: {<<: {dt: 5, name: sjø}, dt: 1.0D-03}\n",
    "a.json": '{"seed": 10, // A note.\n"model": {"dt": 1e-3, "name": "sjø",}}\n',
}
ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", TEXTS)
def test_a_configuration_reads_the_same_however_it_is_saved(name, encoding, tmp_path):
    (tmp_path / name).write_bytes(TEXTS[name].replace("\n", "\r\n").encode(encoding))
    with pytest.warns(DatesWarning, match="1252") if encoding == "cp1252" else nullcontext():
        assert read_config(tmp_path / name) == TABLE


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        ("toml", "seed = 1\nseed = 2\n", "twice.*line 2"),
        ("yaml", "model:\n  dt: 1\n  dt: 2", "line 3.*'dt' is given twice"),
        ("json", '{"model": {"dt": 1, "dt": 2}}', "'dt' is given twice"),
        ("toml", 'file = "C:\\data\\obs.csv"', "in place of"),
        ("toml", "dt = 0,5", "decimal point"),
        ("yaml", "seed: !!python/name:math.pi", "constructor"),
        ("yaml", "a: &a [*a]", "contain themselves"),
        ("yaml", ALIASES, "over 10,000,000"),
        ("json", '{"a":' + "[" * 60 + "]" * 60 + "}", "nested"),
        ("toml", "a = " + "[" * 9000, "nested"),
    ],
    ids=range(10),
)
def test_a_faulty_configuration_is_refused(suffix, text, message, tmp_path):
    (tmp_path / f"a.{suffix}").write_text(text)
    with pytest.raises(ConfigError, match=rf"a\.{suffix}.*{message}"):
        read_config(tmp_path / f"a.{suffix}")


def test_paths_are_anchored_and_names_of_columns_are_not(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "observations: {file: o, columns: {no: 0}, where: {file: b.nc}}"
    )
    expected = {"file": str(tmp_path / "o"), "columns": {"no": 0}, "where": {"file": "b.nc"}}
    assert read_config(tmp_path / "a.yaml") == {"observations": expected}
