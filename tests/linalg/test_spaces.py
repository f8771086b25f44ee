"""Spaces, distances, neighbour search and vectors."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dates.linalg import Space, StateVector
from dates.linalg.geometry import EARTH_RADIUS, Flat, Sphere
from dates.utility.errors import ConfigError, DataError

OCEAN = Space.join(
    Space.grid((2, 3), spacing=(10, 1), origin=(5, 0), fields={"eta": "m", "u": "m/s"}),
    Space.points([[5.0, 4.0]], fields="buoy"),
    Space.plain(2, fields="parameters"),
)


def test_fields_follow_one_another_in_c_order():
    assert OCEAN.size == 15
    assert OCEAN.slices["u"] == slice(6, 12)
    assert_array_equal(OCEAN.coordinates[[1, 3, 7, 12]], [[5, 1], [15, 0], [5, 1], [5, 4]])
    assert np.isnan(OCEAN.coordinates[13:]).all()
    assert OCEAN.distance(0, 12) == 4


def test_distance_goes_the_short_way_round_periodic_axes_only():
    assert_array_equal(Space.ring(6, 2.0).distance(0, np.arange(6)), [0, 2, 4, 6, 4, 2])
    channel = Space.grid((4, 5), periodic=(False, True), origin=-7.5)
    assert channel.distance(0, 19) == pytest.approx(np.hypot(3, 1))


def test_distance_on_the_sphere_follows_great_circles():
    space = Space.sphere([0, 0, 90, 0, 0], [0, 90, 13, 359, -180], scattered=True)
    expected = np.radians([0, 90, 90, 1, 180]) * EARTH_RADIUS
    assert_allclose(space.distance(0, np.arange(5)), expected)


@pytest.mark.parametrize("geometry", [Flat((0.0, 0.0)), Flat((0.0, 70.0)), Sphere(50.0)], ids=repr)
@given(seed=st.integers(0, 10**6), reach=st.floats(1, 200))
def test_the_tree_finds_the_pairs_that_brute_force_does(geometry, seed, reach):
    first, second = np.random.default_rng(seed).uniform((-90, -200), (90, 200), (2, 20, 2))
    rows, columns, distances = geometry.pairs(first, geometry.tree(second), reach)
    table = geometry.distance(first[:, None], second)
    assert sorted(zip(rows, columns, strict=True)) == list(map(tuple, np.argwhere(table <= reach)))
    assert_allclose(distances, table[rows, columns])


def test_a_space_comes_back_from_its_table():
    table = {"shape": [3, 4], "periodic": [True, False], "fields": ["a", "b"]}
    space = Space.from_config(table)
    assert space.to_config() == table
    assert (space.size, space.geometry.periods) == (24, (3, 0))


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ({"name": "rign", "size": 3}, "name"),
        ({"name": "plain", "size": -1}, "size"),
        ({"name": "plain", "size": 2.5}, "size"),
        ({"name": "ring", "size": "many"}, "size"),
        ({"name": "ring", "sise": 3}, ""),
        ({"shape": [3, 0]}, "shape"),
        ({"shape": [3], "spacing": 0}, "spacing"),
        ({"shape": [3], "spacing": "wide"}, "spacing"),
        ({"shape": [3], "origin": [1, 2]}, "origin"),
        ({"shape": [3], "periodic": 2}, "periodic"),
        ({"shape": [3], "periodic": "no"}, "periodic"),
        ({"shape": [3], "fields": ["a", "a"]}, "fields"),
        ({"shape": [3], "fields": [1]}, "fields"),
        ({"shape": [3, 3], "axes": ["x", "x"]}, "axes"),
        ({"name": "sphere", "latitudes": [91], "longitudes": [0]}, "latitudes"),
        ({"name": "sphere", "latitudes": [[0, 1]], "longitudes": [0]}, "latitudes"),
        ({"name": "sphere", "latitudes": [0], "longitudes": []}, "longitudes"),
        ({"name": "points", "coordinates": [[0, np.nan]]}, "coordinates"),
        ({"name": "points", "coordinates": [0, 1], "periods": -1}, "periods"),
    ],
)
def test_bad_spaces_name_their_key(table, key):
    with pytest.raises(ConfigError) as caught:
        Space.from_config(table)
    assert caught.value.key == key


def test_spaces_that_disagree_or_lack_coordinates_say_so():
    with pytest.raises(ConfigError, match="joined"):
        Space.join(Space.ring(3), Space.ring(4, fields="b"))
    with pytest.raises(ConfigError, match="joined"):
        Space.join(Space.grid((2, 2)), Space.grid((2, 2), fields="b", axes=("x", "y")))
    with pytest.raises(ConfigError, match="no coordinates"):
        Space.plain(3).distance(0, 1)


def test_a_field_of_a_vector_is_a_view_in_its_shape():
    values = np.arange(30.0).reshape(2, 15)
    ensemble = StateVector(values, OCEAN)
    assert_array_equal(ensemble["u"][1], [[21, 22, 23], [24, 25, 26]])
    ensemble["eta"] = -1
    ensemble[0]["parameters"][1] = 99
    assert (np.asarray(ensemble)[:, :6] == -1).all() and ensemble[0, 14] == 99
    assert values[0, 0] == 0
    with pytest.raises(ConfigError, match="Did you mean 'eta'"):
        ensemble["etta"]
    with pytest.raises(DataError, match="15"):
        StateVector(np.ones(4), OCEAN)


def test_only_results_that_span_the_space_keep_it(rng):
    ensemble = StateVector(rng.standard_normal((15, 15)), OCEAN)
    kept = [2 * ensemble + 1, ensemble[3], ensemble[1:4], ensemble.mean(axis=0), ensemble.copy()]
    kept += [pickle.loads(pickle.dumps(ensemble)), ensemble.std(axis=0)]
    assert [result.space.size for result in kept] == [15] * len(kept)
    lost = [
        ensemble[:, 0],
        ensemble.sum(axis=1),
        ensemble @ ensemble,
        ensemble[0][:3],
        ensemble > 0,
    ]
    lost += [ensemble.T, ensemble[np.eye(15, dtype=bool)]]
    assert [getattr(result, "space", None) for result in lost] == [None] * len(lost)


def test_a_vector_becomes_a_dataset_with_coordinates_and_units():
    dataset = StateVector(np.arange(30.0).reshape(2, 15), OCEAN).to_xarray()
    assert dataset["u"].dims == ("member", "y", "x")
    assert dataset["u"].attrs == {"units": "m/s"}
    assert dataset["u"].sel(y=15, x=1).values.tolist() == [10, 25]
    assert dataset["buoy_x"].item() == 4
    staggered = Space.join(Space.grid((2,), fields="a"), Space.grid((2,), origin=0.5, fields="b"))
    assert StateVector(np.ones(4), staggered).to_xarray()["b_x"].values.tolist() == [0.5, 1.5]
