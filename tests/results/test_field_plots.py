import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import dates
from dates.results.field_plots import field_figure, field_frames
from dates.utility.errors import ConfigError


def run(space, observations, method="kalman", **tables):
    model = {"name": "linear", "matrix": 0.9 * np.eye(space.size), "space": space}
    return dates.run({"model": model, "observations": observations, "method": method, **tables})


@pytest.fixture(scope="module")
def twin():
    space = dates.Space.grid((4, 6), spacing=(10.0, 1.0), fields={"eta": "m", "u": "m/s"})
    network = {"name": "sequence", "indices": [[0], [1, 2], [8, 23, 13], [3], [5, 18]]}
    return run(space, {"network": network}, process={"cycles": 5}, output={"every": 2})


def maps(figure):
    return [np.asarray(axes.images[0].get_array()) for axes in figure.axes]


def dots(axes):
    return axes.collections[0].get_offsets().tolist()


def test_the_maps_are_the_stored_states_and_the_dots_that_times_observations(twin):
    figure = field_figure(twin, "u", [3.2, 5])
    truth, mean, variance = (
        twin.fields(name)["u"].to_numpy()[1:]
        for name in ("truth", "analysis_mean", "analysis_variance")
    )
    expected = np.stack([truth, mean, mean - truth, variance**0.5], axis=1)
    np.testing.assert_allclose(maps(figure), expected.reshape(8, 4, 6))
    assert dots(figure.axes[0]) == [[2, 10], [1, 20], [5, 30]]
    assert dots(figure.axes[7]) == [[5, 0], [0, 30]]
    assert figure.axes[0].get_title() == "truth: u (m/s)"
    assert figure.axes[5].axis() == (-0.5, 5.5, -5, 35)
    assert figure.axes[0].get_ylabel().startswith("time 3")
    figure.savefig(io.BytesIO(), dpi=30)


def test_a_loaded_result_draws_the_same(twin, tmp_path):
    twin.save(tmp_path)
    np.testing.assert_array_equal(
        maps(field_figure(dates.load(tmp_path))), maps(field_figure(twin))
    )


def test_without_a_truth_the_increment_is_shown_and_longitudes_wrap():
    space = dates.Space.sphere([30, 20, 10], [340, 345, 350, 355])
    seen = dates.Observation(time=1.0, values=[2.0], locations=[[30, -15]], variance=1.0)
    figure = field_figure(run(space, [seen]))
    assert figure.axes[2].get_title().startswith("increment")
    expected = np.zeros((3, 4))
    expected[2, 1] = 2 * 0.81 / 1.81  # North is the top row, although it is stored first.
    np.testing.assert_allclose(maps(figure)[2], expected, atol=1e-12)
    assert dots(figure.axes[0]) == [[345, 30]]


def test_bad_requests_are_named(twin):
    with pytest.raises(ConfigError, match="Did you mean 'eta'"):
        field_figure(twin, "etas")
    for times in (50, [], "last", np.nan):
        with pytest.raises(ConfigError, match="times: give numbers from 1 to 5"):
            field_figure(twin, times=times)
    with pytest.raises(ConfigError, match="two-dimensional"):
        field_figure(run(dates.Space.ring(4), {}, process={"cycles": 1}))


def test_one_map_on_given_axes_and_on_an_uneven_grid():
    space = dates.Space.sphere([0, 10, 40], [0, 5, 10, 30])
    result, axes = run(space, {}, process={"cycles": 3}), Figure().subplots()
    assert dates.plots.plot_field(result, axes, quantity="increment", time=2) is axes
    expected = (result.data["analysis_mean"] - result.data["forecast_mean"])[1]
    np.testing.assert_allclose(np.ravel(axes.images[0].get_array()), expected)
    assert axes.axis() == (-2.5, 40, -5, 55)
    axes.figure.savefig(io.BytesIO(), dpi=30)
    with pytest.raises(ConfigError, match="quantity: .*Did you mean 'spread'"):
        dates.plots.plot_field(result, axes, quantity="sprad")


def test_a_film_has_evenly_spaced_frames_that_end_on_the_last_time(twin):
    frames = dict(field_frames(twin, "eta", 3))
    assert list(frames) == ["time 1", "time 3", "time 5"]
    assert (frames["time 1"] != frames["time 5"]).any()
    assert list(dict(field_frames(twin, "eta", 2))) == ["time 1", "time 5"]
