import numpy as np
import pytest

from dates import Space
from dates.models import Linear, Lorenz63, Prior
from dates.utility.errors import ConfigError, DataError

PLANE = Linear(matrix=np.eye(2))


def test_samples_have_the_declared_moments(rng):
    covariance = [[2.0, 0.6], [0.6, 1.0]]
    prior = Prior.from_config({"mean": [1, -1], "covariance": covariance})
    samples, (mean, matrix) = prior.sample(PLANE, rng, 50_000), prior.moments(PLANE, rng)
    np.testing.assert_allclose(samples.mean(axis=0), mean, atol=0.03)
    np.testing.assert_allclose(np.cov(samples.T), covariance, atol=0.05)
    np.testing.assert_array_equal(matrix.to_dense(), covariance)


def test_default_mean_is_the_typical_state(rng):
    mean, _ = Prior.from_config({"variance": 2}).moments(Lorenz63(), rng)
    np.testing.assert_array_equal(mean, Lorenz63().initial_state())


def test_climatology_lies_on_the_attractor(rng):
    samples = Prior.from_config("climatology").sample(Lorenz63(), rng, 3000)
    np.testing.assert_allclose(samples.std(axis=0), [7.9, 9.0, 8.6], atol=0.4)
    assert samples[:, 2].mean() == pytest.approx(23.5, abs=0.3)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.txt", np.savetxt)])
def test_ensemble_from_a_file(name, save, tmp_path, rng):
    members = rng.standard_normal((5, 2))
    save(tmp_path / name, members)
    prior = Prior.from_config({"file": tmp_path / name})
    np.testing.assert_array_equal(prior.sample(PLANE, rng, 3), members[:3])
    np.testing.assert_allclose(prior.moments(PLANE, rng)[1].to_dense(), np.cov(members.T))
    with pytest.raises(ConfigError, match="only 5 members"):
        prior.sample(PLANE, rng, 6)


@pytest.mark.parametrize(
    ("config", "error", "message"),
    [
        ({"mean": [1, 2, 3]}, ConfigError, "mean"),
        ({"variance": -1}, ConfigError, "variance"),
        ({"variance": 1, "covariance": np.eye(2)}, ConfigError, "keep one"),
        ({"covariance": [[1, 2], [2, 1]]}, ConfigError, "negative eigenvalue"),
        ({"ensemble": np.zeros((3, 3))}, ConfigError, "one row of 2"),
        ({"file": "absent.npy"}, DataError, "absent.npy"),
    ],
)
def test_bad_priors(config, error, message):
    with pytest.raises(error, match=message):
        Prior.from_config(config).check(PLANE)


def test_climatology_disturbs_each_field_on_its_own_scale(rng):
    class Still(Linear):
        def initial_state(self):
            return np.repeat([1e-3, 1e6], 50)

    model = Still(matrix=np.eye(100), space=Space.plain(50, fields=("small", "large")))
    state = Prior.from_config({"name": "climatology", "spin_up": 0}).sample(model, rng, 1)[0]
    shares = state.reshape(2, 50).std(axis=1) / [1e-3, 1e6]
    np.testing.assert_allclose(shares, 1e-3, rtol=0.3)
