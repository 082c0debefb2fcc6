from functools import cache

import numpy as np
import pytest
from click.testing import CliRunner

import twin
from tests.scenes import nmse, small_scene
from twin.cli import main
from twin.mechanics.fibre_mechanics import fibre_length, force_factor
from twin.muscle.deformation import MovingUnit
from twin.simulation import pipeline
from twin.simulation.muap_sampling import stacked
from twin.simulation.pipeline import Pipeline

ARM_MM, FORCE_N = 20, 500
SINE = "{kind='sine', amplitude=40, frequency_hz=0.5}"
COLUMN = {
    "rows": 14,
    "columns": 1,
    "spacing_mm": 2.5,
    "centre": {"z_mm": 70},
    "montage": "single_differential",
}
FCR, ECRB = "flexor_carpi_radialis", "extensor_carpi_radialis_brevis"


def elbow(angle, *overrides):
    """One flexor in a cylinder, with a moment arm of its own. Its endplates are halfway along, at z = 70."""
    muscle = {"fibres": 200, "motor_units": 10, "effort": 0.5, "fibre_length_mm": 90}
    muscle |= {"max_force_n": FORCE_N, "moment_arms_mm": {"elbow": ARM_MM}}
    still = small_scene(electrodes=[COLUMN], muscles={"biceps": muscle}, amplifier={}, duration_s=2)
    movement = f"movement={{angles_deg={{elbow={angle}}}, range_deg={{elbow=[-45, 45]}}}}"
    return still.updated(*([] if angle is None else [movement]), *overrides)


def wrist(*overrides):
    tables = {
        "physiology": "human",
        "duration_s": 2,
        "anatomy": {"kind": "forearm"},
        "electrodes": [{"rows": 2, "columns": 3, "spacing_mm": 12, "centre": {"over": FCR}}],
        "muscles": {name: {"motor_units": 4, "sampled_fibres": 16} for name in (FCR, ECRB)},
        "movement": {"wrist_flexion_deg": 0, "pronation_deg": 0},
        "amplifier": {},
        "solver": {"resolution": "draft"},
    }
    return twin.Scene.from_tables(tables).updated(*overrides)


@cache
def wrist_stages():
    return Pipeline(wrist())


def label(recording, name):
    return np.asarray(recording.labels[name].values)


@pytest.mark.parametrize(
    "task",
    [(), ("muscles.biceps.fatigue={}",), ("muscles.biceps.effort=0", "torque.tasks.a.elbow.level_nm=3")],
)
def test_at_zero_angles_the_signal_is_the_isometric_one(task):
    moving, still = (twin.simulate(elbow(angle, *task)) for angle in (0, None))
    assert np.array_equal(moving.spike_time_s, still.spike_time_s)
    assert nmse(moving.emg, still.emg) < 1e-12
    assert label(moving, "torque") == pytest.approx(label(still, "torque"), rel=1e-5)


def test_between_stored_postures_muaps_are_within_one_percent_of_those_computed_there():
    stages, random = wrist_stages(), np.random.default_rng(1)
    library, limb, changes = stages.library, stages.limb, []
    sampler, synthesiser = stages.sampler(stages.motor_units, stages.lead_field), twin.Synthesiser(library)
    for unit in np.resize(range(8), 32):
        name, grid = library.units["muscle"][unit], library.state_values[unit]
        length, twist = random.uniform(grid.min(axis=0), grid.max(axis=0))
        pennation_deg = stages.scene.muscles[name].pennation_deg
        fibres = MovingUnit(stages.motor_units[name][unit % 4], limb.belly(name), limb, pennation_deg, True)
        discharge = twin.Contraction(
            duration_s=len(library.muap_time_s) / library.sampling_rate_hz,
            spike_time_s=[-library.muap_time_s[0]],
            spike_unit=[unit],
            muscles=(name,),
            states={"length": np.array([[length]]), "twist": np.array([[twist]])},
        )
        made = np.asarray(synthesiser.signal(discharge)).T[None]
        made, true, at_rest = stacked([made, sampler(fibres.at(length, twist))[0], library.muaps[unit, None]])
        assert nmse(made, true) < 0.01
        changes.append(nmse(at_rest, true))
    assert np.median(changes) > 0.3


@pytest.mark.parametrize(
    ("overrides", "share"),
    [((), 0.5), (("movement.tendon_share=0.5",), 0.25), (("movement.moving_end=high_z",), -0.5)],
)
def test_the_innervation_zone_moves_half_as_far_as_the_end_of_the_fibres(overrides, share):
    def zone_mm(angle):
        recording = twin.simulate(elbow(angle, *overrides))
        power, z_mm = np.mean(recording.emg**2, axis=0), recording.channels.position_mm[:, 2]
        near = slice(power.argmin() - 1, power.argmin() + 2)
        a, b, _ = np.polyfit(z_mm[near], power[near], 2)
        return -b / (2 * a)

    assert zone_mm(40) - zone_mm(-40) == pytest.approx(share * ARM_MM * np.radians(80), abs=1)


def test_shortened_fibres_keep_their_volume_and_are_steeper_and_faster():
    stages = wrist_stages()
    rest, limb = stages.motor_units[ECRB][2], stages.limb
    moving = MovingUnit(rest, limb.belly(ECRB), limb, 8.9, True)
    short = moving.at(0.7, 0)
    length = np.diff(short.tendons_mm)[:, 0] / np.diff(rest.tendons_mm)[:, 0]
    assert length.mean() == pytest.approx(0.7, abs=0.02)
    assert length * short.diameter_um**2 == pytest.approx(rest.diameter_um**2)
    assert short.velocity_m_s / rest.velocity_m_s == pytest.approx(0.7**-0.5, rel=0.02)
    assert short.paths_mm[:, -1] == pytest.approx(rest.paths_mm[:, -1])  # the end towards the elbow

    def climb(unit):
        return np.mean(np.ptp(limb.skin.height_of(unit.paths_mm), axis=1) / np.diff(unit.tendons_mm)[:, 0])

    assert climb(short) > 1.15 * climb(rest)
    assert moving.at(1, 0).paths_mm == pytest.approx(rest.paths_mm)


def test_pronation_turns_the_flexors_towards_the_ulna_at_their_own_depth():
    stages = wrist_stages()
    rest, limb = stages.motor_units[FCR][2], stages.limb
    turned = MovingUnit(rest, limb.belly(FCR), limb, 3.1, True).at(1, 0.4)
    assert 3 < turned.endplate_centre_mm[0] - rest.endplate_centre_mm[0] < 10  # +x is ulnar
    depths_mm = [limb.skin.height_of(one.paths_mm).mean() for one in (rest, turned)]
    assert depths_mm[1] == pytest.approx(depths_mm[0], abs=0.7)


def test_fibres_stay_in_their_range_and_force_follows_hills_curves():
    assert fibre_length(np.array([-9, -0.02, 0, 0.02, 9]), 0) == pytest.approx(
        [1.45, 1.02, 1, 0.98, 0.55], abs=1e-4
    )
    lengthening_per_s = np.array([-20, -10, -2.5, 0, 1e4])
    assert force_factor(np.ones(5), lengthening_per_s, 0) == pytest.approx([0, 0, 0.375, 1, 1.4], abs=1e-3)
    assert force_factor(np.array([0.7, 1.3]), np.zeros(2), 0) == pytest.approx(np.exp(-0.2))


def test_a_muscle_is_weaker_while_it_shortens_and_stronger_while_it_yields():
    moving, still = (twin.simulate(elbow(angle)) for angle in (SINE.replace("0.5", "1"), None))
    ratio = moving.force[[2048, 3072], 0] / still.force[[2048, 3072], 0]  # as the angle passes through zero
    speed = ARM_MM * np.radians(40) * 2 * np.pi / 90 / 10
    assert ratio[0] == pytest.approx((1 - speed) / (1 + 4 * speed), rel=0.03)
    assert 1.2 < ratio[1] < 1.4


def test_the_derived_effort_makes_the_torque_of_the_load():
    load = "movement.loads.elbow={stiffness_nm_rad=2, damping_nm_s_rad=0.3, inertia_kg_m2=0.05, weight_nm=4}"
    scene = elbow(SINE, load, "duration_s=6", "muscles.biceps.effort=0", "movement.effort=derived")
    recording = twin.simulate(scene.updated("muscles.biceps.motor_units=60"))
    phase = np.pi * np.arange(recording.n_samples) / 2048
    angle = np.radians(40) * np.sin(phase)
    needed_nm = (
        (2 - 0.05 * np.pi**2) * angle + 0.3 * np.pi * np.radians(40) * np.cos(phase) + 4 * np.cos(angle)
    )
    assert label(recording, "joint_angle")[:, 0] == pytest.approx(np.degrees(angle), abs=1e-4)
    assert nmse(label(recording, "torque")[2048:-1024, 0], needed_nm[2048:-1024]) < 0.01


def test_a_torque_task_is_met_at_another_angle_with_more_effort():
    task = (
        "muscles.biceps.effort=0",
        "muscles.biceps.motor_units=60",
        "torque.tasks.a.elbow.level_nm=4",
        "duration_s=4",
    )
    bent, straight = (twin.simulate(elbow(angle, *task, "duration_s=6")) for angle in (45, 0))
    assert label(bent, "torque")[4096:-2048].mean() == pytest.approx(4, rel=0.05)
    weakening = np.exp(-((0.45 * np.tanh(ARM_MM * np.radians(45) / 90 / 0.45)) ** 2) / 0.45)
    assert label(straight, "effort")[6000] / label(bent, "effort")[6000] == pytest.approx(
        weakening, rel=0.005
    )


def test_the_torque_label_takes_the_moment_arm_of_the_angle():
    recording = twin.simulate(wrist("movement.wrist_flexion_deg=-45", f"muscles.{FCR}.effort=0.5"))
    assert label(recording, "joint_name").tolist() == ["wrist_flexion", "pronation"]
    assert label(recording, "torque")[:, 0] == pytest.approx(recording.force[:, 0] * 408 * 14.2e-3, rel=1e-5)


def test_with_the_palm_down_the_extensors_bear_the_hand_and_with_it_up_the_flexors():
    calm = "habits={co_contraction=0, tone=0, drift=0, between_people=0, between_repetitions=0}"
    down, up = (
        label(
            twin.simulate(
                wrist(f"movement.pronation_deg={angle}", calm, "movement.loads.pronation.stiffness_nm_rad=0")
            ),
            "effort",
        )
        for angle in (90, -90)
    )
    assert down[2048, 1] > 10 * down[2048, 0] and up[2048, 0] > 10 * up[2048, 1]


def gesturing(*overrides):
    protocol = "{gestures='bend', goals={bend={elbow=1}}, repetitions=1, hold_s=3, rest_s=1, effort=0.5}"
    alike = "habits={between_people=0, between_repetitions=0, drift=0}"
    return elbow(0, "muscles.biceps.effort=0", f"protocol={protocol}", alike, "duration_s=5", *overrides)


@pytest.mark.parametrize(("own_deg", "held_deg"), [(0, 36), (-10, 26), (20, 45)])
def test_a_gesture_turns_its_joint_by_a_share_of_the_range_and_no_further(own_deg, held_deg):
    recording = twin.simulate(gesturing("movement.reach=0.8", f"movement.angles_deg.elbow={own_deg}"))
    angle_deg = label(recording, "joint_angle")[:, 0]
    assert angle_deg[recording.samples_between(1.2, 3.8)] == pytest.approx(held_deg)
    assert angle_deg[[0, -1]] == pytest.approx(own_deg)


def test_a_gesture_that_shortens_its_muscle_raises_the_frequency():
    # A fibre keeps its volume, so a shorter one is thicker and conducts faster.
    def mean_frequency(reach):
        emg = twin.simulate(gesturing(f"movement.reach={reach}")).between(1.5, 3.5).emg
        return np.diff(emg, axis=0).std() / emg.std()

    assert mean_frequency(1) > 1.04 * mean_frequency(0)


def test_a_reach_alone_moves_the_wrist_and_every_digit():
    joints = wrist("movement={reach=1}").movement.joints
    assert len(joints) == 8 and {"wrist_flexion", "pronation", "thumb_flexion"} < joints.keys()


def test_a_second_movement_computes_no_muap(monkeypatch):
    first = twin.simulate(elbow(10))
    monkeypatch.setattr(pipeline.Sampler, "__call__", lambda *_: pytest.fail("a MUAP was computed"))
    second = twin.simulate(elbow(SINE))
    assert np.array_equal(first.muaps, second.muaps) and nmse(second.emg, first.emg) > 0.1


def test_datasets_draw_angles_for_each_recording_and_keep_postures_with_the_subject(tmp_path):
    tables = elbow(0).to_tables()
    tables["movement"]["angles_deg"]["elbow"] = {"uniform": [-40, 40]}
    population = twin.Population(tables)
    twin.make_dataset(population, tmp_path / "data.zarr", subjects=1, recordings=2, sittings=2, workers=1)
    data = twin.Dataset(tmp_path / "data.zarr")
    recordings = [data.read(0, 0), data.read(0, 1), data.read(0, 0, 1), twin.Mixer(data)(0)]
    assert len({label(one, "joint_angle")[0, 0] for one in recordings}) == 4
    assert nmse(np.asarray(recordings[2].emg), twin.simulate(population.draw(0, 0, 1)).emg) < 0.003


def test_a_library_without_the_postures_is_refused():
    narrow = elbow(0, "movement.range_deg.elbow=[-5, 5]")
    for library in map(twin.simulate_muaps, (elbow(None), narrow)):
        with pytest.raises(
            twin.InputError, match="library lacks the postures that this movement gives biceps"
        ):
            twin.simulate(elbow(30), library=library)


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        (
            "movement.pronation_deg=95",
            "pronation_deg: at 0.00 s the angle is 95 degrees, past the joint's range",
        ),
        (f"movement.wrist_flexion_deg=[10, {SINE}]", "is 50 degrees, past the joint's range of -45 to 45"),
        ("movement.knee_flexion_deg=10", 'no muscle of the scene has a moment arm about "knee_flexion"'),
        ("movement.finger_flexion_deg=10", 'moment arm about "index_flexion"'),
        ("movement.wrist_flexion_deg={file='absent.mot'}", "absent.mot"),
        ("movement.wrist_flexion=3", 'Did you mean "wrist_flexion_deg"'),
        ("movement.angles_deg.elbow=3", "needs its range"),
        ("movement.range_deg.wrist_flexion=[-100, 0]", "lie from -75 to 75"),
        ("movement.loads.wrist.weight_nm=1", "loads.wrist: there is no such joint"),
        ("movement={}", "no joint has an angle"),
        ("movement.reach=0.5", "only gestures reach"),
        ("electrodes=[{layout='intramuscular', depth_mm=8}]", "intramuscular"),
    ],
)
def test_a_bad_movement_exits_2_with_the_cause(override, cause, tmp_path):
    result = CliRunner().invoke(
        main, ["simulate", "wrist_movement", "--set", override, "-o", str(tmp_path / "a.zarr")]
    )
    assert result.exit_code == 2 and cause in " ".join(result.output.split())
