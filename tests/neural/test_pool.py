import numpy as np
import pytest
from pydantic import ValidationError
from scipy import signal

from twin.neural.discharges import Discharges
from twin.neural.pool import Pool
from twin.neural.twitch import twitch_force, twitch_gain


def run(level, n_units=50, duration_s=20, rate_hz=1000, seed=0, name="a", **tables):
    drive = level if isinstance(level, dict) else {"kind": "constant", "level": level}
    pool = Pool(drive=drive, **tables)
    return pool.activity(n_units, duration_s=duration_s, sampling_rate_hz=rate_hz, seed=seed, name=name)


def intervals_s(activity):
    time_s, unit = activity.discharges
    return np.concatenate([np.diff(time_s[unit == each]) for each in np.unique(unit)])


def test_the_papers_units_run_from_8_to_35_hz_and_are_all_recruited_at_75_percent():
    curves = Pool().rate_curves(200)
    assert curves.at(0.75)[-1] == pytest.approx(8)
    assert curves.at(0.749)[-1] == 0
    assert curves.at(1) == pytest.approx(35)


def test_fuglevands_own_pool_can_be_had():
    # His excitation runs to 47, with thresholds to 30, 1 Hz for each unit of it, and peaks from 35 to 25 Hz.
    pool = Pool(recruitment={"last": 30 / 47}, rate_coding={"gain_hz": 47, "peak_drop_hz": 10})
    curves = pool.rate_curves(120)
    assert curves.at(11 / 47)[0] == pytest.approx(8 + 10)
    assert curves.at(1)[[0, -1]] == pytest.approx([35 - 10 / 30, 25])


def test_the_saturating_law_has_the_same_ends_and_rises_ever_more_slowly():
    curves = Pool(rate_coding={"law": "saturating"}).rate_curves(10)
    rates_hz = np.array([curves.at(drive)[0] for drive in np.linspace(curves.threshold[0], 1, 20)])
    assert rates_hz[[0, -1]] == pytest.approx([8, 35])
    assert (np.diff(rates_hz, 2) < -1e-3).all()


@pytest.mark.parametrize("law", ["linear", "saturating"])
def test_units_fire_at_the_rates_of_their_law(law):
    activity = run(0.3, duration_s=60, rate_coding={"law": law})
    expected_hz = Pool(rate_coding={"law": law}).rate_curves(50).at(0.3)
    assert np.bincount(activity.discharges.unit, minlength=50) / 60 == pytest.approx(expected_hz, rel=0.04)


def test_a_ramp_recruits_each_unit_within_an_interval_of_its_threshold():
    ramp = {"kind": "points", "time_s": [0, 20], "level": [0, 1]}
    time_s, unit = run(ramp, intervals={"cv": 0}).discharges
    first_s = time_s[np.unique(unit, return_index=True)[1]]
    delay_s = first_s - 20 * Pool().unit_labels(50)["threshold"]
    assert -1e-3 < delay_s.min() < delay_s.max() < 1 / 8


@pytest.mark.parametrize("cv", [0, 0.1, 0.3])
def test_intervals_vary_as_asked(cv):
    intervals = intervals_s(run(1, intervals={"cv": cv}))
    assert intervals.std() / intervals.mean() == pytest.approx(cv, abs=0.005)


def test_no_interval_is_shorter_than_the_refractory_period():
    activity = run(1, intervals={"cv": 0.8, "refractory_ms": 10}, synchrony={"share": 0.5})
    assert intervals_s(activity).min() == pytest.approx(0.010)
    assert (np.diff(activity.discharges.time_s) >= 0).all()


@pytest.mark.parametrize("start_s", [0, 1])
def test_a_step_in_the_drive_sets_off_no_volley(start_s):
    step = {"kind": "trapezoid", "level": 1, "ramp_s": 0, "start_s": start_s}
    time_s = run(step, n_units=2000, duration_s=start_s + 0.2).discharges.time_s
    counts, _ = np.histogram(time_s - start_s, np.arange(0, 0.1, 0.004))
    assert counts == pytest.approx(2000 * 35 * 0.004, rel=0.25)


def test_discharges_fall_between_samples_and_do_not_depend_on_the_sampling_rate():
    slow, fast = (run(0.5, rate_hz=rate_hz).discharges.time_s for rate_hz in (1000, 2048))
    assert np.array_equal(slow, fast[: len(slow)])
    assert np.std(slow * 1000 % 1) == pytest.approx(12**-0.5, rel=0.03)


def test_draws_differ_by_seed_and_by_muscle():
    firsts = [
        run(0.5, duration_s=1, **other).discharges.time_s[0] for other in ({}, {"seed": 1}, {"name": "b"})
    ]
    assert len(set(firsts)) == 3


def test_force_is_the_sum_of_fuglevands_twitches():
    time_s, peak, rise_s = np.array([0.0103, 0.0507, 0.4]), 3.0, 0.06
    discharges = Discharges(time_s, np.zeros(3, np.int32))
    force = twitch_force(
        discharges, np.array([peak]), np.array([rise_s]), n_samples=900, sampling_rate_hz=1000
    )
    ratio = rise_s / (0.0507 - 0.0103)
    gain = (1 - np.exp(-2 * ratio**3)) / ratio / 0.30037
    x = np.maximum(np.arange(900)[:, None] / 1000 - time_s, 0) / rise_s
    assert force == pytest.approx(peak * x * np.exp(1 - x) @ [1, gain, 1], rel=1e-4, abs=1e-7)


def test_the_twitch_gain_is_continuous():
    assert twitch_gain(np.array([0.1, 0.4, 0.4001])) == pytest.approx(1, abs=1e-3)


def test_force_rises_with_drive_to_one():
    means = [run(level).force[2000:].mean() for level in (0.1, 0.3, 0.6, 1)]
    assert (np.diff(means) > 0).all()
    assert means[-1] == pytest.approx(1, abs=0.005)


def test_common_input_has_its_size_and_band_and_reaches_the_discharges():
    activity = run(0.4, duration_s=60, common_input={"cv": 0.2, "band_hz": [15, 25]})
    assert activity.common_input.std() == pytest.approx(0.08, rel=0.06)
    frequency_hz, power = signal.welch(activity.common_input, 1000, nperseg=2000)
    assert power[(frequency_hz >= 14) & (frequency_hz <= 26)].sum() > 0.99 * power.sum()
    train = np.bincount((activity.discharges.time_s * 1000).astype(int), minlength=60_000)
    frequency_hz, coherence = signal.coherence(train, activity.common_input, 1000, nperseg=1000)
    assert coherence[(frequency_hz > 16) & (frequency_hz < 24)].mean() > 0.2


def test_synchrony_gathers_its_share_of_discharges_and_keeps_their_number():
    plain = run(0.3, duration_s=60)
    gathered = run(0.3, duration_s=60, synchrony={"share": 0.3, "jitter_ms": 0})
    assert np.array_equal(np.bincount(plain.discharges.unit), np.bincount(gathered.discharges.unit))
    on_an_event = np.isin(gathered.discharges.time_s, gathered.synchrony_events_s)
    assert on_an_event.mean() == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize(
    "tables",
    [
        {"rate_coding": {"max_hz": 5}},
        {"recruitment": {"last": 1}},
        {"intervals": {"refractory_ms": 30}},
        {"common_input": {"band_hz": [5, 2]}},
    ],
)
def test_an_impossible_pool_is_refused(tables):
    with pytest.raises(ValidationError):
        Pool(**tables)
