import numpy as np
import pytest

import twin
from tests.scenes import small_scene
from twin.mechanics.gestures import GESTURES, MANNERS, Manner
from twin.simulation.tasks import driven_pools, joints_of

ALIKE = ["habits.between_people=0", "habits.between_repetitions=0", "habits.drift=0"]
FDS, FDP, ED = "flexor_digitorum_superficialis", "flexor_digitorum_profundus", "extensor_digitorum"


def forearm(*overrides, **tables):
    plain = {"anatomy": {"kind": "forearm"}, "electrodes": [{"layout": "ring", "columns": 8}]}
    return twin.Scene.from_tables(plain | (tables or {"protocol": {}})).updated(*overrides)


def held_efforts(scene):
    """For each trial in turn, its gesture and each muscle's effort in the middle of the hold."""
    pools = {name: pool for name, pool in driven_pools(scene).items() if pool.effort}
    trials = scene.protocol.trials(scene.seed_of_recording)
    middles_s = np.array([trial.onset_s + scene.protocol.hold_s / 2 for trial in trials])
    efforts = np.array([pool.effort.at(middles_s, scene.duration_s) for pool in pools.values()]).T
    return [
        (trial.gesture, dict(zip(pools, row, strict=True)))
        for trial, row in zip(trials, efforts, strict=True)
    ]


@pytest.fixture(scope="module")
def textbook():
    return dict(held_efforts(forearm(*ALIKE, protocol={"gestures": list(GESTURES), "repetitions": 1})))


@pytest.mark.parametrize(
    ("gesture", "movers", "idle"),
    [
        (
            "wrist_flexion",
            ["flexor_carpi_radialis", "flexor_carpi_ulnaris"],
            "extensor_carpi_radialis_brevis",
        ),
        ("wrist_extension", ["extensor_carpi_radialis_brevis", "extensor_carpi_ulnaris"], "palmaris_longus"),
        ("radial_deviation", ["extensor_carpi_radialis_longus"], "extensor_carpi_ulnaris"),
        ("ulnar_deviation", ["extensor_carpi_ulnaris", "flexor_carpi_ulnaris"], "abductor_pollicis_longus"),
        ("pronation", ["pronator_teres", "pronator_quadratus"], "supinator"),
        ("supination", ["supinator"], "pronator_teres"),
        ("power_grip", [f"{FDP}_ring", f"{FDS}_middle", "flexor_pollicis_longus"], "pronator_teres"),
        ("open_hand", [f"{ED}_middle", "extensor_pollicis_longus"], f"{FDP}_middle"),
        ("chuck_grip", [f"{FDP}_index", f"{FDP}_middle"], f"{FDP}_little"),
        ("pinch", [f"{FDP}_index", "flexor_pollicis_longus"], f"{FDP}_ring"),
        ("ring_flexion", [f"{FDP}_ring"], f"{FDP}_index"),
        ("little_extension", ["extensor_digiti_minimi"], "extensor_indicis"),
    ],
)
def test_gesture_works_its_textbook_muscles(textbook, gesture, movers, idle):
    assert min(textbook[gesture][name] for name in movers) > 2.5 * textbook[gesture][idle]


def test_wrist_extensors_steady_a_grip_and_rest_is_quiet_but_not_silent(textbook):
    grip, rest = textbook["power_grip"], textbook["rest"]
    assert min(grip["extensor_carpi_ulnaris"], grip["extensor_carpi_radialis_brevis"]) > 2 * grip["supinator"]
    assert 0 < min(rest.values()) < max(rest.values()) < 0.05


def test_muscles_that_brace_a_gesture_are_balanced_by_others(monkeypatch):
    scene = forearm(*ALIKE, "habits.co_contraction=0", protocol={"gestures": "pronation", "repetitions": 1})

    def made(manner):
        monkeypatch.setitem(MANNERS, "pronation", manner)
        ((_, efforts),) = held_efforts(scene)
        return efforts, np.array([*efforts.values()]) @ joints_of(scene).strength_nm[:, 0]

    ecu = "extensor_carpi_ulnaris"
    (free, free_nm), (braced, braced_nm) = made(Manner()), made(Manner(braces={ecu: 1}))
    joints = joints_of(scene)
    unbalanced_nm = (braced[ecu] - free[ecu]) * joints.strength_nm[joints.muscles.index(ecu), 0]
    assert braced[ecu] > 2 * free[ecu]
    assert abs(braced_nm - free_nm) < 0.5 * abs(unbalanced_nm)


def test_effort_is_that_of_the_muscles_at_work():
    scene = forearm(*ALIKE, "habits.co_contraction=0", "habits.tone=0", "protocol.effort=[0.2, 0.4]")
    scene = scene.updated("protocol.goals.bend.flexion=1", 'protocol.gestures="bend"')
    force_n = joints_of(scene).max_force_n
    found = [np.array([*efforts.values()]) for name, efforts in held_efforts(scene) if name == "bend"]
    assert [one**2 @ force_n / (one @ force_n) for one in found] == pytest.approx([0.2, 0.4, 0.2], rel=0.05)


def test_no_muscle_is_asked_for_more_than_twice_the_effort():
    protocol = {"gestures": ["rest", "ring_extension"], "repetitions": 1, "effort": 0.1}
    held = dict(held_efforts(forearm(*ALIKE, "habits.co_contraction=0", protocol=protocol)))
    added = [effort - held["rest"][name] for name, effort in held["ring_extension"].items()]
    assert max(added) == pytest.approx(0.2, rel=0.01)


def test_repetitions_differ_but_less_than_people_do():
    def patterns(*overrides):
        trials = held_efforts(forearm('protocol.gestures="power_grip"', "protocol.repetitions=2", *overrides))
        return np.log([[*efforts.values()] for _, efforts in trials])

    people = np.array([patterns(f"seed={seed}") for seed in range(8)])
    again = np.array([patterns(f"seed={seed}", "recording_seed=99")[0] for seed in range(8)])
    repeated, later = (np.std(people[:, 0] - other) for other in (people[:, 1], again))
    assert 0.1 < repeated <= 1.2 * later < np.std(people[1:, 0] - people[:-1, 0])


def test_effort_can_rise_through_a_hold():
    protocol = {"gestures": "ulnar_deviation", "hold_s": 4, "effort": 0.05, "rise": 5}
    effort = driven_pools(forearm(*ALIKE, protocol=protocol))["extensor_carpi_ulnaris"].effort
    rest, quarter, three_quarters = effort.at(np.array([0.5, 2, 4]), 16)
    assert (three_quarters - rest) / (quarter - rest) == pytest.approx(4 / 2, rel=0.01)


def test_one_limb_can_be_lent_to_another_person():
    own, same, other = (
        held_efforts(forearm(*more)) for more in ([], ["habits.person=0"], ["habits.person=1"])
    )
    assert own == same != other


def test_each_round_has_every_gesture_in_an_order_of_its_own():
    protocol = forearm().protocol
    rounds = np.reshape([trial.gesture for trial in protocol.trials(0)], (3, 11))
    assert all(sorted(one) == sorted(protocol.gestures) for one in rounds)
    assert len({tuple(one) for one in rounds}) == 3


def test_duration_follows_the_protocol_unless_it_is_given():
    scene = forearm("protocol.hold_s=2", "protocol.rest_s=0.5")
    assert scene.duration_s == 0.5 + 33 * 2.5
    assert scene.updated("protocol.repetitions=1").duration_s == 0.5 + 11 * 2.5
    assert scene.updated("duration_s=4").updated("protocol.repetitions=1").duration_s == 4


def test_gesture_of_the_users_own():
    point = {"index_flexion": -1, "ring_flexion": 0.5}
    ((_, efforts),) = held_efforts(
        forearm(*ALIKE, protocol={"gestures": ["point"], "repetitions": 1, "goals": {"point": point}})
    )
    assert efforts["extensor_indicis"] > 2 * efforts[f"{FDP}_index"]
    assert efforts[f"{FDP}_ring"] > 2 * efforts[f"{FDP}_index"]


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ('protocol.gestures=["pinsh"]', 'no gesture "pinsh". Did you mean "pinch"'),
        ('protocol.gestures=["pinch", "pinch"]', "twice"),
        ("protocol.goals.wave={elbow=1}", r"protocol\.goals\.wave\.elbow: no muscle has a moment arm"),
        ("protocol.goals.wave={}", "needs a torque"),
        ("protocol.repetitions=100000", "at most 10000 trials"),
        ("muscles={supinator={}}", "no muscle of the scene can make the gesture"),
        ("torque.tasks.hold.flexion.level_nm=1", "one task"),
    ],
)
def test_protocol_that_cannot_be_performed_is_refused(override, cause):
    with pytest.raises(twin.InputError, match=cause):
        driven_pools(forearm(override))


def test_compartment_spills_into_its_neighbours_alone():
    scene = forearm("habits.spill=0.2", physiology="human", muscles={f"{FDS}_index": {"effort": 0.5}})
    efforts = {name: pool.effort.at(1.0, 10) for name, pool in driven_pools(scene).items()}
    assert list(efforts) == [f"{FDS}_{finger}" for finger in ("index", "middle", "ring", "little")]
    assert list(efforts.values()) == pytest.approx([0.5, 0.1, 0.02, 0.004])


def test_person_wanders_about_a_target_torque_on_every_axis():
    wrist = ["flexor_carpi_radialis", "flexor_carpi_ulnaris", "extensor_carpi_ulnaris", "supinator"]
    wrist += ["extensor_carpi_radialis_longus", "extensor_carpi_radialis_brevis", "pronator_teres"]
    torque = {"tasks": {"hold": {"flexion": {"level_nm": 3}}}}
    scene = forearm("duration_s=60", physiology="human", torque=torque, muscles={name: {} for name in wrist})
    time_s = np.arange(1, 59, 0.1)
    efforts = np.array([pool.effort.at(time_s, 60) for pool in driven_pools(scene).values()]).T
    torque_nm = efforts @ joints_of(scene).strength_nm
    assert torque_nm.mean(axis=0) == pytest.approx([3, 0, 0], abs=0.15)
    assert torque_nm[:, 0].std() == pytest.approx(0.3, rel=0.3)
    assert torque_nm.std(axis=0).min() > 0.05
    assert efforts.min() > 0  # the antagonists too


def elbow():
    return small_scene(
        "protocol={gestures=['bend', 'stretch'], repetitions=2, hold_s=1, rest_s=0.5, ramp_s=0.1}",
        "protocol.goals={bend={elbow=1}, stretch={elbow=-1}}",
        "duration_s=6.5",
        *ALIKE,
        muscles={
            name: {
                "fibres": 200,
                "motor_units": 20,
                "max_force_n": 500,
                "moment_arms_mm": {"elbow": 2 * x_mm},
            }
            | {"section": {"centre_mm": [x_mm, 0], "semi_axes_mm": [4, 4]}}
            for name, x_mm in (("biceps", 10), ("triceps", -10))
        },
    )


def test_recording_is_labelled_with_the_gesture_that_its_muscles_make(tmp_path):
    twin.simulate(elbow()).save(tmp_path / "gestures.zarr")
    recording = twin.read(tmp_path / "gestures.zarr")
    names = recording.labels["gesture_name"].values[recording.labels["gesture"].values]
    torque_nm = recording.labels["torque"].values[:, 0]
    assert torque_nm[names == "bend"].mean() > 1 > abs(torque_nm[names == "rest"].mean())
    assert torque_nm[names == "stretch"].mean() < -1
    assert recording.events.onset_s.tolist() == [0.5, 2, 3.5, 5]
    for onset_s, duration_s, name in recording.events:
        assert set(names[recording.samples_between(onset_s, onset_s + duration_s)]) == {name}
    assert np.mean(names == "rest") == pytest.approx(2.5 / 6.5)


def test_windows_and_streams_take_gestures_and_torque_as_targets(tmp_path):
    pytest.importorskip("torch")
    twin.make_dataset(elbow(), tmp_path / "set.zarr", subjects=1, recordings=1, workers=1)
    (recording,) = dataset = twin.Dataset(tmp_path / "set.zarr")
    for data in (dataset, recording):
        _, gesture = twin.Windows(data, 4096, target="gesture")[1]
        assert gesture.shape == (4096, 3)
        np.testing.assert_array_equal(gesture.argmax(1), recording.labels["gesture"].values[4096:8192])
        _, torque = twin.Windows(data, 4096, target="torque")[1]
        np.testing.assert_array_equal(torque, recording.labels["torque"].values[4096:8192])
        with pytest.raises(twin.InputError, match="has no joint_angle"):
            twin.Windows(data, 4096, target="joint_angle")
    _, gesture = next(iter(twin.Stream(twin.Mixer(dataset), 100, target="gesture", open_recordings=1)))
    assert gesture.sum(1).tolist() == [1] * 100
