import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from dates.models import Model
from dates.models.checks import check_adjoint
from dates.utility.errors import NumericalError


def make(**keys):
    return Model.from_config({"name": "kuramoto_sivashinsky", **keys})


def test_converges_at_fourth_order_to_a_general_solver():
    k = 2 * np.pi / 22 * np.arange(17)
    state = make(size=33, length=22).initial_state()

    def tendency(time, u):
        return np.fft.irfft((k**2 - k**4) * np.fft.rfft(u) - 0.5j * k * np.fft.rfft(u * u), 33)

    exact = solve_ivp(tendency, (0, 1), state, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    errors = [
        np.linalg.norm(make(size=33, length=22, dt=dt).advance(state, 0, 1) - exact)
        for dt in (1 / 128, 1 / 256)
    ]
    assert errors[1] < 1e-9
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("mode", [3, 11, 16, 20, 64])
def test_a_small_wave_grows_at_its_exact_rate(mode):
    wave, k = 1e-9 * np.cos(2 * np.pi * mode * np.arange(128) / 128), mode / 16
    np.testing.assert_allclose(
        make().advance(wave, 0, 1.1), wave * np.exp(1.1 * (k**2 - k**4)), atol=1e-17, rtol=0
    )


@given(size=st.integers(24, 40), shift=st.integers(0, 23), span=st.floats(0.01, 2))
def test_symmetries_mean_and_adjoint(size, shift, span):
    model = make(size=size, length=22)
    state = np.random.default_rng(size).standard_normal(size)
    end, moved, mirrored = model.advance([state, np.roll(state, shift), -state[::-1]], 0, span)
    np.testing.assert_allclose([moved, mirrored], [np.roll(end, shift), -end[::-1]], atol=1e-12)
    assert end.mean() == pytest.approx(state.mean(), abs=1e-14)
    assert check_adjoint(model, state, 0, span) < 1e-13


def test_the_typical_state_is_chaotic_and_has_no_mirror_symmetry():
    model = make()
    state = model.initial_state()
    assert min(np.std(state + np.roll(state[::-1], shift)) for shift in range(128)) > 0.5
    ends = model.advance([state, state + 1e-6 * np.roll(state, 9)], 0, 200)
    assert 1 < ends[0].std() < 1.6
    assert np.std(ends[0] - ends[1]) > 0.1


def test_an_unstable_step_names_dt():
    with pytest.raises(NumericalError, match=r"model\.dt"):
        make(dt=20).advance(5 * make().initial_state(), 0, 400)
