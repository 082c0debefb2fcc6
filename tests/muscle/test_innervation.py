import numpy as np
import pytest

from tests.scenes import cylinder
from twin.anatomy.cylinder import Cylinder, Section
from twin.muscle.fibres import MuscleFibres
from twin.muscle.innervation import innervate
from twin.muscle.territories import unit_sizes

BELLY = Cylinder(**cylinder()).belly(None, (10, 130))


def units_of(seed=0, **keys):
    return innervate(BELLY, MuscleFibres(**keys), seed, "biceps")


def test_default_sizes_are_the_papers_11_to_1150():
    sizes = unit_sizes(50_000, 200, 100)
    assert sizes.sum() == 50_000
    assert (sizes[0], sizes[-1]) == pytest.approx((11, 1150), rel=0.1)


@pytest.mark.parametrize(("fibres", "motor_units"), [(50_000, 200), (5000, 5), (3000, 100), (40, 40), (7, 1)])
@pytest.mark.parametrize("seed", [0, 1])
def test_units_get_the_sizes_asked_for_and_none_is_empty(fibres, motor_units, seed):
    units = units_of(seed, fibres=fibres, motor_units=motor_units)
    counts, asked = np.array(list(map(len, units.members))), unit_sizes(fibres, motor_units, 100)
    assert counts.min() >= 1
    assert np.all(np.abs(counts - asked) <= 3 + 0.05 * asked)
    np.testing.assert_array_equal(np.sort(np.concatenate(units.members)), np.arange(fibres))


def test_fibres_lie_in_their_units_territories_of_10_to_50_percent():
    units = units_of()
    for centre, radius, fibres in zip(
        units.territories.centres, units.territories.radii, units.members, strict=True
    ):
        assert np.linalg.norm(units.disc[fibres] - centre, axis=1).max() <= radius
    assert units.territories.areas == pytest.approx(np.geomspace(0.1, 0.5, 200), rel=0.02)


def test_larger_units_are_faster_and_thicker_about_the_pools_mean():
    units = units_of(velocity_m_s=4.5, velocity_sd_m_s=0.3)
    assert (units.velocities_m_s.mean(), units.velocities_m_s.std()) == pytest.approx((4.5, 0.3))
    assert np.all(np.diff(units.velocities_m_s) > 0)
    assert units[199].diameter_um.mean() > 55 > 45 > units[20].diameter_um.mean()


def test_endplates_and_tendons_scatter_as_set():
    unit = units_of(
        endplate=0.4, endplate_sd_mm=3, unit_endplate_sd_mm=0, tendon_sd_mm=1, fibre_length_mm=80
    )[199]
    assert (unit.endplate_mm.mean(), unit.endplate_mm.std()) == pytest.approx((48, 3), abs=0.3)
    assert unit.tendons_mm.mean(axis=0) == pytest.approx([16, 96], abs=0.15)
    assert unit.tendons_mm.std(axis=0) == pytest.approx([1, 1], abs=0.1)


@pytest.mark.parametrize(("centre_mm", "round_the_limb"), [((10, 0), (0, 1)), ((0, 10), (-1, 0))])
def test_an_oblique_band_slides_whole_fibres_by_their_place_round_the_limb(centre_mm, round_the_limb):
    belly = Cylinder(**cylinder()).belly(Section(centre_mm=centre_mm, semi_axes_mm=(4, 4)), (10, 130))
    sharp = {"endplate_sd_mm": 0, "unit_endplate_sd_mm": 0, "tendon_sd_mm": 0}
    muscle = MuscleFibres(fibres=500, motor_units=1, endplate_angle_deg=45, fibre_length_mm=80, **sharp)
    unit = innervate(belly, muscle, 0, "biceps")[0]
    assert unit.endplate_mm == pytest.approx(60 + unit.paths_mm[:, 0, :2] @ round_the_limb)
    assert unit.halves_mm == pytest.approx(40)
