import numpy as np
import pytest

from dates.linalg import Space
from dates.observations.networks import Network, Scene
from dates.utility.errors import ConfigError


def observe(space, seed=0, **keys):
    scene = Scene(1, 1.0, 0.0, space, None, None, None, np.random.default_rng(seed), None)
    return Network.from_config({"name": "tracks", **keys}).operator(scene).on(space)


def test_grid_points_are_evenly_spaced_and_move_together():
    space = Space.grid((129, 129))
    first, second = (observe(space, seed).entries for seed in (0, 1))
    assert len(first) == 300
    assert set(np.diff(first)) == {55, 56}
    assert np.ptp(first - second) <= 1 < np.abs(first - second).min()


def test_every_point_is_seen_equally_often():
    space = Space.grid((5, 7))
    seen = np.concatenate([observe(space, seed, count=4).entries for seed in range(1000)])
    expected = len(seen) / 35
    assert np.abs(np.bincount(seen, minlength=35) - expected).max() < 4 * np.sqrt(expected)


def test_interpolated_points_follow_the_tracks_of_the_dates_paper():
    y, x = observe(Space.grid((129, 129)), interpolate=True).positions.T
    along = 128 * y
    np.testing.assert_allclose(np.diff(along), 16384 / 300)
    np.testing.assert_allclose(x, along % 128, atol=1e-9)


@pytest.mark.parametrize("interpolate", [False, True])
def test_the_named_field_is_observed_at_the_stated_positions(interpolate):
    space = Space.grid((6, 11), spacing=(2.0, 30.0), origin=(-4, 100), fields=("eta", "u"))
    operator = observe(space, count=9, field="u", interpolate=interpolate)
    state = space.coordinates @ [1.0, 0.1]
    state[space.slices["eta"]] = 0
    np.testing.assert_allclose(operator.apply(state[None])[0], operator.positions @ [1.0, 0.1])


@pytest.mark.parametrize(
    ("space", "keys", "message"),
    [
        (Space.ring(400), {}, "name: .*two-dimensional"),
        (Space.grid((4, 4)), {}, "count: exceeds the 16"),
        (Space.grid((40, 40), fields=("a", "b")), {}, "field: name one"),
        (Space.grid((40, 40)), {"field": "eta"}, "field: there is no field"),
    ],
)
def test_bad_settings_are_named(space, keys, message):
    with pytest.raises(ConfigError, match=message):
        observe(space, **keys)
