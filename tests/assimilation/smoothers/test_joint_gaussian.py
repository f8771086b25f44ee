"""Every window method against the posterior computed directly from the joint Gaussian."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import dates


class Problem:
    """Three variables, uneven times, and a new H and R at each; the third time has no values."""

    times = (0.0, 1.0, 1.5, 3.0, 3.5, 4.5)

    def __init__(self, seed=0, noise=0.2, rank=3):
        rng = np.random.default_rng(seed)
        self.matrix = 0.95 * np.linalg.qr(rng.standard_normal((3, 3)))[0]
        self.matrix += 0.1 * rng.standard_normal((3, 3))
        self.mean, self.root = rng.standard_normal(3), rng.standard_normal((rank, 3))
        self.noise_root = noise * rng.standard_normal((rank, 3))
        self.batches = []
        for size in (2, 1, 0, 3, 2, 1):
            factor = rng.standard_normal((size, size))
            self.batches.append(
                (
                    rng.standard_normal(size),
                    rng.standard_normal((size, 3)),
                    factor @ factor.T + 0.3 * np.eye(size),
                )
            )

    def posterior(self, last=5):
        """Return the means and variances at every time, given the batches up to `last`."""
        steps = [round(time / 0.5) for time in self.times]
        maps = [np.eye(3, 3 * (1 + steps[-1]))]  # Each state in terms of (x₀, η₁, η₂, …).
        for step in range(1, steps[-1] + 1):
            maps.append(self.matrix @ maps[-1] + np.eye(3, maps[0].shape[1], 3 * step))
        lift = np.vstack([maps[step] for step in steps])
        inputs = block_diag(
            self.root.T @ self.root, *[self.noise_root.T @ self.noise_root] * steps[-1]
        )
        mean, covariance = lift[:, :3] @ self.mean, lift @ inputs @ lift.T
        values, operators, errors = zip(*self.batches[: last + 1], strict=True)
        operator = block_diag(*operators, np.empty((0, 3 * (5 - last))))
        innovation = operator @ covariance @ operator.T + block_diag(*errors)
        gain = np.linalg.solve(innovation, operator @ covariance).T
        mean = mean + gain @ (np.concatenate(values) - operator @ mean)
        return mean.reshape(-1, 3), np.diag(covariance - gain @ operator @ covariance).reshape(
            -1, 3
        )

    def run(self, method, exact_members=False):
        prior = {"mean": self.mean, "covariance": self.root.T @ self.root}
        if exact_members:  # Six members with just these moments.
            prior = {"ensemble": self.mean + 2.5**0.5 * np.vstack([self.root, -self.root])}
            method = {**method, "members": 6}
        model = {"name": "linear", "matrix": self.matrix, "dt": 0.5}
        if self.noise_root.any():
            model["error"] = {"covariance": self.noise_root.T @ self.noise_root}
        observations = [
            dates.Observation(time, y, operator=h, covariance=r)
            if y.size
            else dates.Observation(time, [])
            for time, (y, h, r) in zip(self.times, self.batches, strict=True)
        ]
        config = {"model": model, "prior": prior, "observations": observations, "method": method}
        return dates.run(config).data

    def check(self, data, stage, lasts, tolerance=1e-9):
        """The estimate at time k must be the posterior given the batches up to `lasts[k]`."""
        for row, last in enumerate(lasts):
            mean, variance = self.posterior(last)
            np.testing.assert_allclose(data[f"{stage}_mean"][row], mean[row], atol=tolerance)
            np.testing.assert_allclose(
                data[f"{stage}_variance"][row], variance[row], atol=tolerance
            )


pytestmark = pytest.mark.filterwarnings("ignore:The .* diverged")  # The values are arbitrary.
ALL, FILTERED = [5] * 6, range(6)


@given(st.integers(0, 10_000), st.sampled_from([0.0, 0.2]), st.integers(1, 3))
def test_rts_is_exact_even_if_covariances_are_singular(seed, noise, rank):
    problem = Problem(seed, noise, rank)
    data = problem.run({"name": "rts"})
    problem.check(data, "smoothed", ALL)
    problem.check(data, "analysis", FILTERED)


@pytest.mark.parametrize("rank", [1, 3])
@pytest.mark.parametrize("noise", [0.0, 0.2])
@pytest.mark.parametrize(
    ("optimiser", "tolerance"),
    [
        (None, 1e-9),
        ({"name": "incremental", "iterations": 200, "tolerance": 1e-10}, 1e-9),
        ({"name": "scipy", "tolerance": 1e-5}, 1e-5),
    ],
)
def test_var4d_over_one_window_is_exact(optimiser, tolerance, noise, rank):
    problem = Problem(1, noise, rank)
    data = problem.run({"name": "var4d", "window": 6, "optimiser": optimiser})
    problem.check(data, "smoothed", ALL, tolerance)
    assert data["converged"][-1] == 1
    assert (data["iterations"][-1] == 0) == (optimiser is None)


def test_the_strong_constraint_leaves_model_error_out():
    data = Problem(1).run({"name": "var4d", "window": 9, "constraint": "strong"})
    Problem(1, noise=0.0).check(data, "smoothed", ALL)


@pytest.mark.parametrize(
    "method",
    [
        {"name": "enks", "lag": 5},
        {"name": "enks", "lag": 5, "filter": "enkf"},
        {"name": "ienks", "lag": 6},
        {"name": "esmda", "window": 6, "filter": "enkf"},
    ],
)
def test_large_ensembles_approach_the_posterior(method):
    problem, members = Problem(2), 10_000
    data = problem.run({**method, "members": members})
    mean, variance = problem.posterior()
    assert np.abs((data["smoothed_mean"] - mean) / variance**0.5).max() < 10 / members**0.5
    np.testing.assert_allclose(data["smoothed_variance"], variance, rtol=7 / members**0.5)


@pytest.mark.parametrize("lag", [1, 3, 9])
@pytest.mark.parametrize(
    "method",
    [
        {"name": "enks"},
        {"name": "enks", "filter": "eakf", "rotate": True},
        {"name": "ienks", "rotate": True},
    ],
)
def test_fixed_lags_without_model_error_are_exact(method, lag):
    problem = Problem(3, noise=0.0)
    data = problem.run({**method, "lag": lag}, exact_members=True)
    problem.check(data, "analysis", FILTERED)
    problem.check(data, "smoothed", [min(row + lag, 5) for row in range(6)])


@pytest.mark.parametrize(("length", "shift"), [(2, 2), (3, 2), (4, 1), (4, 3), (5, 4)])
@pytest.mark.parametrize(
    ("name", "key"), [("ienks", "lag"), ("ienks", "window"), ("esmda", "window")]
)
def test_any_window_and_shift_counts_each_observation_once(name, key, length, shift):
    problem = Problem(4, noise=0.0)
    data = problem.run({"name": name, key: length, "shift": shift}, exact_members=True)
    problem.check(data, "analysis", [min((row // shift + 1) * shift - 1, 5) for row in range(6)])
    ends = [(row + 1 + length) // shift * shift - 1 for row in range(6)]
    problem.check(data, "smoothed", np.minimum(ends, 5))


@pytest.mark.parametrize(
    ("method", "lasts"),
    [
        ({"name": "etkf", "analysis_interval": 2.0}, [0, 2, 2, 4, 4, 5]),
        ({"name": "eakf", "analysis_interval": 3.0}, [0, 3, 3, 3, 5, 5]),
        ({"name": "etkf", "analysis_times": [0.5, 1.0, 2.5]}, [0, 1, 2, 5, 5, 5]),
        ({"name": "envar", "static_weight": 0}, FILTERED),
        ({"name": "envar", "static_weight": 0, "window": 4}, [3, 3, 3, 3, 5, 5]),
        ({"name": "envar", "static_weight": 0, "analysis_interval": 2.0}, [0, 2, 2, 4, 4, 5]),
    ],
)
def test_asynchronous_analyses_are_exact(method, lasts):
    problem = Problem(5, noise=0.0)
    problem.check(problem.run(method, exact_members=True), "analysis", lasts)


def test_asynchronous_analyses_with_model_error():
    problem = Problem(5)
    data = problem.run({"name": "etkf", "members": 10_000, "analysis_interval": 2.0})
    problem.check(data, "analysis", [0, 2, 2, 4, 4, 5], 6 / 10_000**0.5)


@pytest.mark.parametrize("method", [{"name": "rts"}, {"name": "var4d", "window": 100}])
def test_nile(method, reference_data):
    expected = np.genfromtxt(
        reference_data / "nile" / "nile_expected.csv", delimiter=",", names=True
    )
    data = dates.run({"preset": "nile", "method": method}).data
    for name in "smoothed_mean", "smoothed_variance":
        np.testing.assert_allclose(data[name][:, 0], expected[name], rtol=0, atol=1e-8)
