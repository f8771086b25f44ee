import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dates
from dates import plots
from dates.results.plot_style import draw_series
from dates.results.ranks import rank_bars


@pytest.fixture(scope="module")
def ring():
    return dates.run(
        {
            "preset": "lorenz96",
            "model": {"size": 8},
            "method": {"name": "enkf_n", "members": 12},
            "observations": {"withhold": [0, 3]},
            "parameters": {"forcing": {"variance": 0.25}},
            "process": {"cycles": 30, "burn_in": 5},
        }
    )


@pytest.fixture
def axes():
    return Figure().subplots()


def lines(axes):
    return {line.get_label(): line.get_xydata().T for line in axes.lines}


@pytest.mark.parametrize(
    "name", [name for name in plots.__all__ if not ("drift" in name or name == "plot_field")]
)
def test_every_plot_draws_on_the_given_axes_and_labels_them(ring, axes, name):
    assert getattr(plots, name)({"a": ring} if "comparison" in name else ring, axes) is axes
    assert axes.has_data() and axes.get_xlabel() and axes.get_ylabel()


def test_the_plots_hold_the_results_own_numbers(ring):
    data, (phase, profile, colours, own, parameter) = ring.data, Figure().subplots(5)
    assert_array_equal(
        lines(plots.plot_phase(ring, phase, entries=(2, 5), last=7))["truth"],
        data["truth"][-7:, [2, 5]].T,
    )
    drawn = lines(plots.plot_profile(ring, profile))["forecast"]
    assert_array_equal(drawn, [np.arange(8), data["forecast_mean"][-1]])
    mesh = plots.plot_hovmoller(ring, colours, quantity="error").collections[0]
    assert_array_equal(mesh.get_array(), (data["analysis_mean"] - data["truth"]).T)
    assert mesh.norm.vmin == -mesh.norm.vmax
    assert_array_equal(
        plots.plot_diagnostic(ring, own).lines[0].get_ydata(), data["finite_size_inflation"]
    )
    drawn = lines(plots.plot_parameter(ring, parameter))
    assert_array_equal(drawn["estimate ± 2 sd"][1], data["parameter_mean"][:, 0])
    assert set(drawn["truth"][1]) == {8.0}


def test_statuses_are_stacked(ring, axes):
    bands = plots.plot_statuses(ring, axes).collections
    heights = {band.get_label(): set(band.get_paths()[0].vertices[:, 1]) for band in bands}
    assert heights == {"used": {0, 6}, "withheld": {6, 8}}


def test_grouped_ranks_keep_their_mass_and_recover_a_beta_distribution():
    counts = 1e6 * np.diff(stats.beta(0.6, 1.7).cdf(np.linspace(0, 1, 202)))
    bars = rank_bars(counts)
    assert len(bars.heights) == 51 and bars.heights @ bars.widths == pytest.approx(1)
    assert (bars.alpha, bars.beta) == pytest.approx((0.6, 1.7), rel=1e-4)
    assert_allclose(bars.fitted, bars.heights, rtol=1e-3)


def test_a_long_series_is_drawn_as_block_means(axes):
    draw_series(axes, np.arange(100_000.0), np.tile([0.0, 2.0], 50_000), "black", "")
    assert_array_equal(axes.lines[0].get_ydata(), np.ones(2000))


def test_labels_are_not_read_as_formulas_or_dropped(ring, axes):
    plots.plot_comparison({r"$\nonsense{$": ring, "_mine": ring}, axes)
    axes.figure.savefig(io.BytesIO(), dpi=20)
    assert "_mine" in axes.get_legend().get_texts()[1].get_text()


def test_a_comparison_shows_negative_values_and_names_its_own_lines(ring, axes):
    axes.axhline(0.5, color="red")
    plots.plot_comparison({"mine": ring}, axes, score="innovation_mean")
    assert axes.get_ylim()[0] <= ring.data["innovation_mean"].min() < 0
    assert axes.get_legend().legend_handles[0].get_color() == axes.lines[1].get_color()


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("plot_trajectory", {"entry": 8}, "entry: .* 0 to 7"),
        ("plot_trajectory", {"last": 0}, "last: give a positive"),
        ("plot_phase", {"entries": (1,)}, "entries: give two"),
        ("plot_hovmoller", {"quantity": "smoothed"}, "no 'smoothed_mean'"),
        ("plot_profile", {"field": "stat"}, "Did you mean 'state'"),
        ("plot_diagnostic", {"score": "cost"}, "no series 'cost'"),
        ("plot_parameter", {"parameter": "forcng"}, "Did you mean 'forcing'"),
        ("plot_field", {}, "two-dimensional"),
        ("plot_comparison", {}, "dictionary of labels"),
    ],
)
def test_a_bad_request_is_named(ring, axes, name, keys, message):
    with pytest.raises(dates.ConfigError, match=message):
        getattr(plots, name)(ring, axes, **keys)


def test_a_notebook_shows_a_result_and_its_figure_without_pyplot(ring):
    formatters = pytest.importorskip("IPython.core.formatters")
    card = formatters.HTMLFormatter()(ring)
    assert "enkf_n on lorenz96" in card and "Last estimate of forcing" in card and "<img" in card
    assert "<style" not in card and "<script" not in card
    assert formatters.PNGFormatter()(ring.plot()).startswith(b"\x89PNG")
