"""Tables and slopes against Bessel functions and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.directional import directional_correlation

from polynya.core.gaussian.covariance import Component, Covariance, lag_code, lag_of

DY, DX = np.mgrid[0:7, -8:9].reshape(2, -1)


def turned(ratio, angle):
    return np.log(ratio) * np.cos(np.radians(2 * angle)), np.log(ratio) * np.sin(np.radians(2 * angle))


def exact(part, aspect):
    return part.variance * directional_correlation(aspect * DY, DX, part.rho, part.nu, part.ratio, part.angle)


@given(st.floats(-1, 8), st.floats(0.15, 3), st.floats(1, 12), st.floats(-90, 90), st.floats(0.3, 3))
def test_tables_hold_the_bessel_function(log_rho, nu, ratio, angle, aspect):
    rho = np.exp(log_rho)
    covariance = Covariance((Component(2.5, rho, nu, *turned(ratio, angle)),), aspect=aspect)
    table = covariance.tables((7, 9), np.zeros(1))[0][0]
    expected = 2.5 * directional_correlation(aspect * DY, DX, rho, nu, ratio, angle)
    np.testing.assert_allclose(table[np.abs(lag_code(DY, DX, 9))], expected, atol=2e-8, rtol=0)
    np.testing.assert_allclose(covariance.in_space(DY, DX)[:, 0, 0], expected, atol=2e-8, rtol=0)


def test_a_lag_survives_its_code():
    np.testing.assert_array_equal(lag_of(lag_code(DY, DX, 9), 9), (DY, DX))


def test_components_add_up_in_an_image_and_keep_their_own_memory_in_a_stack():
    parts = Component(1, 5, 1.5, 0.4, -0.3, 2, 1.4), Component(0.3, 1.5, 0.5, -0.2, 0.6, 9, 0.6)
    covariance, times, lags = Covariance(parts, 0.1, 1.7), np.array([3, 0, 11.5]), np.abs(lag_code(DY, DX, 9))
    space, time = covariance.tables((7, 9), times[:1])
    np.testing.assert_allclose(space[0, lags] * time[0, 0, 0], sum(exact(p, 1.7) for p in parts), atol=1e-8)
    for part, space, time in zip(parts, *covariance.tables((7, 9), times), strict=True):
        np.testing.assert_allclose(space[lags], exact(part, 1.7), atol=1e-8)
        np.testing.assert_allclose(time[0], np.exp(-((np.array([0, 3, 8.5]) / part.memory) ** part.power)))


@pytest.mark.parametrize(
    "part", [Component(2, 4, 1.3, 0.5, -0.9), Component(1, 0.8, 0.3), Component(3, 40, 2.6, -1.5, 0.2)]
)
def test_slopes_in_space_match_finite_differences(part):
    def moved(step):
        yield part._replace(rho=part.rho * np.exp(step))
        yield from (
            part._replace(**{name: getattr(part, name) + step}) for name in ("nu", "stretch", "shear")
        )

    slopes = Covariance((part,), aspect=0.6).in_space(DY, DX)[:, 0, 1:]
    for found, up, down in zip(slopes.T, moved(1e-4), moved(-1e-4), strict=True):
        expected = (exact(up, 0.6) - exact(down, 0.6)) / 2e-4
        np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def test_slopes_in_time_match_finite_differences():
    times = np.array([3, 0, 11.5, 3.2])

    def at(log_memory, power):
        return np.exp(-((np.abs(times[:, None] - times) / np.exp(log_memory)) ** power))

    found = Covariance((Component(1, 1, 1, memory=np.e, power=0.7),)).in_time(times)[:, :, 0]
    slopes = (at(1 + 1e-6, 0.7) - at(1 - 1e-6, 0.7)) / 2e-6, (at(1, 0.7 + 1e-6) - at(1, 0.7 - 1e-6)) / 2e-6
    np.testing.assert_allclose(found, np.stack([at(1, 0.7), *slopes], -1), atol=1e-8)
