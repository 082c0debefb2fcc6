import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import twin
from tests.decoding.armband import EFFORTS, worn
from twin.decoding.gestures.discriminant import Discriminant
from twin.decoding.gestures.features import RingFeatures
from twin.decoding.gestures.naming import Templates
from twin.decoding.gestures.prior import GesturePrior
from twin.decoding.gestures.profiles import as_heard, powers_of, profiles_of

pytestmark = pytest.mark.filterwarnings("ignore:these names may be swapped")


@pytest.fixture(scope="module")
def model():
    return twin.train_gestures(worn())


def unlabelled(recording):
    return replace(recording, events=twin.Events())


def with_channel(recording, channel, values):
    emg = recording.emg.copy()
    emg[:, channel] = values
    return replace(recording, emg=emg)


@pytest.mark.parametrize("options", [{}, {"scratch": True}, {"model": "lda"}])
@pytest.mark.parametrize(
    ("shape", "rate_hz"), [((1, 6), 200), ((1, 9), 2048), ((4, 16), 1000), ((3, 32), 500)]
)
def test_one_second_of_each_gesture_is_enough_on_any_ring(shape, rate_hz, options):
    band = {"shape": shape, "rate_hz": rate_hz, "hold_s": 1}
    model = twin.train_gestures(worn(EFFORTS, **band), **options)
    assert model.decode(worn(seed=1, **band)).accuracy > 0.95


def test_decision_every_50_ms_is_from_the_last_250_ms_alone(model):
    recording = worn(seed=1)
    changed = replace(
        recording,
        emg=np.concatenate([np.full((2750, 8), 1e3), recording.emg[2750:3000], -recording.emg[:900]]),
    )
    estimate, other = model.decode(recording), model.decode(unlabelled(changed))
    np.testing.assert_allclose(estimate.time_s, np.arange(250, 20_001, 50) / 1000)
    assert other.confidence[55] == pytest.approx(estimate.confidence[55], abs=1e-9)
    assert (other.time_s[55], other.gesture[55]) == (3, "fist")


def test_stream_gives_what_decode_does_for_any_blocks():
    recording = worn(rate_hz=2222, hold_s=1)
    model = twin.train_gestures(recording)
    stream, estimate = model.stream(), model.decode(recording)
    edges = np.sort(np.r_[0, 1, 1, np.random.default_rng(0).integers(0, recording.n_samples, 200)])
    parts = [(*stream.push(block), stream.confidence) for block in np.split(recording.emg, edges)]
    time_s, gesture, confidence = map(np.concatenate, zip(*parts, strict=True))
    assert (time_s.tolist(), gesture.tolist()) == (estimate.time_s.tolist(), estimate.gesture.tolist())
    np.testing.assert_allclose(confidence, estimate.confidence, atol=1e-5)
    assert not len(stream.finish()[0])


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_hum_and_offset_change_nothing(model, mains_hz):
    clean = worn(seed=1)
    phase = 2 * np.pi * mains_hz * np.arange(clean.n_samples)[:, None] / 1000
    noisy = replace(clean, emg=clean.emg + 5 + np.sin(phase + 1) + 0.3 * np.sin(3 * phase))
    np.testing.assert_allclose(model.decode(noisy).confidence, model.decode(clean).confidence, atol=1e-3)


@pytest.mark.parametrize("fault", [0, 3.3, np.nan, "faint", "loud"])
def test_channel_that_fails_after_training_is_survived(model, fault):
    recording = worn(seed=1)
    noise = np.random.default_rng(0).normal(size=recording.n_samples)
    values = {"faint": 1e-4 * noise, "loud": 10 * noise}.get(fault, fault)
    assert model.decode(with_channel(recording, 1, values)).accuracy > 0.95


def test_channel_that_is_dead_in_training_is_named_and_left_out():
    with pytest.warns(UserWarning, match="left out: ch3"):
        model = twin.train_gestures(with_channel(worn(), 2, 0))
    assert model.decode(worn(seed=1)).accuracy > 0.95


def test_missing_feature_is_as_one_that_the_model_never_had():
    random = np.random.default_rng(0)
    means, root, features = (random.normal(size=shape) for shape in ((3, 6), (6, 20), (10, 6)))
    covariance, own = root @ root.T / 20, np.repeat(np.eye(3, dtype=bool), 2, axis=1)
    fewer = Discriminant(means[:, 2:], covariance[2:, 2:], own[:0, 2:], own[1:, 2:])
    expected = fewer.probabilities(features[:, 2:])
    features[:, :2] = np.nan
    found = Discriminant(means, covariance, own[:0], own).probabilities(features)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_features_are_those_of_the_matrix_logarithm():
    # Six channels that share half their power have one eigenvalue of 3.5 and five of 0.5, before the ridge.
    random = np.random.default_rng(0)
    windows = random.normal(size=(400, 1, 6, 250)) + random.normal(size=(400, 1, 1, 250))
    features = RingFeatures(1000, 6, np.arange(6)[None])
    found, louder = (features.of_windows(gain * windows) for gain in (1, np.c_[[3, 1, 1, 1, 1, 1]]))
    assert found[..., 1:, -1].mean() == pytest.approx(np.sqrt(2) * np.log(3.7 / 0.7) / 6, rel=0.03)
    np.testing.assert_allclose((louder - found)[0].ravel(), np.log(9) * features.powers[0], atol=1e-9)


def test_one_great_change_of_gain_costs_less_than_several_small_ones():
    # The squared distances are 9 and 4.5, so a linear discriminant chooses the other way.
    means, channels = np.array([[3, 0, 0, 0, 0, 0, 0, 0], [0.75] * 8]), np.eye(8, dtype=bool)
    covariance, window = 0.05 * np.eye(8), np.zeros((1, 8))
    assert Discriminant.linear(means, covariance).probabilities(window).argmax() == 1
    assert Discriminant(means, covariance, channels[:0], channels).probabilities(window).argmax() == 0


def test_no_signal_is_rest_with_no_confidence(model):
    estimate = model.decode(with_channel(worn(), slice(None), 0))
    assert set(estimate.gesture) == {"rest"}
    np.testing.assert_allclose(estimate.confidence, 1 / len(EFFORTS), atol=1e-6)


@pytest.mark.parametrize("kind", ["ring", "lda"])
@pytest.mark.parametrize(("turn_deg", "way"), [(155, 1), (200, -1)])
def test_band_that_was_put_on_again_is_found_without_labels(kind, turn_deg, way):
    model = twin.train_gestures(worn(), model=kind)
    again = {"turn_deg": turn_deg, "way": way, "gains": np.random.default_rng(0).lognormal(1, 0.5, 8)}
    order = [name for gesture in list(EFFORTS)[:0:-1] * 2 for name in (gesture, "rest")]
    adapted = twin.adapt_gestures(model, unlabelled(worn(order, seed=1, **again)))
    assert model.decode(worn(seed=2, **again)).accuracy < 0.6
    assert adapted.decode(worn(seed=2, **again)).accuracy > 0.95


def test_fluke_in_one_channel_of_a_built_in_gesture_is_distrusted():
    people = GesturePrior.load(None).profiles_of(
        ["rest", "wrist_flexion", "wrist_extension", "pronation", "open_hand"]
    )
    usual = np.roll(people.mean(axis=0)[:, ::-1], 4, axis=1)
    fluke = usual.copy()
    fluke[3, 7, 0] += 3
    oddities = [Templates.of_people(people).oddities(own) for own in (usual, fluke)]
    assert abs(oddities[0][..., 0]).mean() < 0.05
    assert 3 > oddities[1][3, 7, 0] == abs(oddities[1]).max() > 0.3


def test_saved_model_decides_alike_and_needs_no_torch(model, tmp_path):
    for name in ("folder", "store.zarr"):
        model.save(tmp_path / name)
        loaded = twin.GestureModel.load(tmp_path / name)
        np.testing.assert_array_equal(loaded.decode(worn()).confidence, model.decode(worn()).confidence)
    code = "import sys, twin; twin.train_gestures, twin.GestureModel; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def renamed(recording, names):
    return replace(recording, events=replace(recording.events, trial_type=np.array(names)))


BUILT_IN = ["rest", "pinch", "open_hand", "wrist_flexion"]


@pytest.mark.parametrize(
    ("recording", "options", "cause"),
    [
        (unlabelled(worn()), {}, "has no events"),
        (
            worn(),
            {"events": worn().events, "gestures": ["fist", "wave inn"]},
            '"wave inn" has no events. Did you',
        ),
        (worn(["fist", "rest"]), {"events": worn().events}, '"wave in" has no events that cover'),
        (worn(["fist"]), {}, "needs 2 to"),
        (worn(), {"gestures": ["rest", "pinsh"]}, 'Did you mean "pinch"'),
        (worn(), {"gestures": BUILT_IN, "scratch": True}, "only pretraining"),
        (worn(shape=(1, 5)), {}, "has 5 columns"),
        (worn(rate_hz=100), {}, "too slow"),
        (replace(worn(), channels=twin.Channels.numbered(8)), {}, "--grid ring:8"),
        (with_channel(worn(), slice(None), 0), {}, "cannot be told apart"),
        (renamed(worn(["rest"] * 4, hold_s=1), list("abcd")), {}, "cannot be told apart"),
        (renamed(worn([*EFFORTS] * 3), np.repeat(list("abc"), 5)), {}, "cannot be told apart"),
        (worn(["rest"] * 12), {"gestures": BUILT_IN}, "cannot be told apart"),
        (worn(["fist", "rest"] * 6), {"gestures": BUILT_IN}, "cannot be told apart"),
    ],
)
def test_recording_that_cannot_be_learnt_is_refused(recording, options, cause):
    with pytest.raises(twin.InputError, match=cause):
        twin.train_gestures(recording, **options)


def test_rest_under_unsteady_contacts_is_not_taken_for_gestures():
    gains = np.random.default_rng(0).lognormal(0, 0.3, (8, 8)).repeat(2000, axis=0)
    with pytest.raises(twin.InputError, match="no more than repetitions"):
        twin.train_gestures(worn(["rest"] * 8, gains=gains), gestures=BUILT_IN)


def test_two_gestures_that_are_alike_are_named_in_a_warning():
    with pytest.warns(UserWarning, match="hardly be told apart: rest and calm"):
        twin.train_gestures(renamed(worn([*EFFORTS, "rest"]), [*EFFORTS, "calm"]))


def test_other_band_or_too_few_gestures_is_refused(model):
    for other, cause in ((worn(shape=(1, 10)), "has 10 channels"), (worn(rate_hz=200), "sampled at 200")):
        for use in (model.decode, lambda recording: twin.adapt_gestures(model, recording)):
            with pytest.raises(twin.InputError, match=cause):
                use(other)
    with pytest.raises(twin.InputError, match="cannot be told apart"):
        twin.adapt_gestures(model, worn(["fist", "rest", "spread"] * 3))


def test_pretraining_finds_the_scatter_that_statistics_predict():
    prior = GesturePrior.load(
        twin.pretrain_gestures([worn(["rest"] * 2 + ["fist"] * 2, hold_s=10, seed=seed) for seed in range(3)])
    )
    # The log of a mean over n independent frequencies has the variance 1 / n. The top band has about 50.
    assert prior.scatter[0, 0, 0, -1, -1] == pytest.approx(1 / 50, rel=0.2)


def test_gestures_of_a_simulated_person_are_named_without_labels():
    names = ["rest", "wrist_flexion", "wrist_extension", "pronation", "ulnar_deviation"]
    muscles = ["flexor_carpi_radialis", "flexor_carpi_ulnaris", "pronator_teres", "extensor_carpi_ulnaris"]
    muscles += ["extensor_carpi_radialis_brevis", "extensor_carpi_radialis_longus"]
    tables = {"physiology": "human", "anatomy": {"kind": "forearm"}, "solver": {"resolution": "draft"}}
    tables |= {
        "electrodes": [{"layout": "cuff", "rotation_deg": 130}],
        "protocol": {"gestures": names, "hold_s": 2},
        "habits": {"between_repetitions": 0.15},  # a steady person
    }
    recording = twin.simulate(
        twin.Scene.from_tables(tables | {"muscles": {name: {"motor_units": 50} for name in muscles}})
    )
    mirrored = replace(recording, emg=40 * recording.emg[:, ::-1])
    assert twin.train_gestures(unlabelled(mirrored), gestures=names).decode(mirrored).accuracy > 0.85


@pytest.mark.parametrize("n_bands", [2, 4])
def test_powers_have_the_profile_that_they_were_made_from(n_bands):
    profiles = as_heard(np.random.default_rng(0).normal(size=(20, 8, 3)) * [1, 1, 0], n_bands)
    features = np.zeros((20, 1, 8, 4, n_bands))
    features[:, 0, :, 0] = powers_of(profiles, n_bands)
    np.testing.assert_allclose(profiles_of(features), profiles, atol=1e-12)
    assert profiles[..., 1].any() == (n_bands == 4)
