import numpy as np
import pytest

from twin.muscle.action_potential import ROSENFALCK
from twin.muscle.fibres import Membrane

Z_MM = np.linspace(0, 200, 20_001)


def test_by_default_the_wave_is_rosenfalcks():
    assert Membrane().wave() is ROSENFALCK


def test_a_stretched_spike_is_as_high_and_has_more_area():
    """96 z^3 exp(-z) peaks at 3 mm, and its integral is 96 x 3!."""
    above_rest_mv = Membrane(spike_stretch=1.5).wave()(Z_MM) + 90
    assert (Z_MM[above_rest_mv.argmax()], above_rest_mv.max()) == pytest.approx((4.5, 96 * 27 / np.e**3))
    assert np.trapezoid(above_rest_mv, Z_MM) == pytest.approx(1.5 * 576)
