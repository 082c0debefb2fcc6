from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

import twin
from twin.decoding.matching import match_discharges
from twin.decoding.neural_drive import neural_drive
from twin.decoding.scores_pulse import pulse_to_noise_db

RATE_HZ = 2048


def labelled(trains, **changes):
    signal = twin.Recording(
        emg=np.zeros((10 * RATE_HZ, 1)), sampling_rate_hz=RATE_HZ, channels=twin.Channels.numbered(1)
    )
    return signal.with_discharges(trains, **changes)


@pytest.fixture
def trains():
    rng = np.random.default_rng(0)
    return [200 + np.cumsum(rng.integers(150, 230, 100)) for _ in range(4)]


def test_pairing_finds_as_many_pairs_as_a_general_bipartite_matching():
    rng = np.random.default_rng(1)
    for _ in range(50):
        found, true = np.sort(rng.integers(0, 80, 30)), np.sort(rng.integers(0, 80, 25))
        most = (maximum_bipartite_matching(csr_array(abs(found[:, None] - true) <= 2)) >= 0).sum()
        assert [paired.sum() for paired in match_discharges(found, true, 2)] == [most, most]


def test_shuffled_and_delayed_units_are_matched_with_their_lags(trains):
    found = labelled([trains[2] + 28, trains[0] - 50, trains[3], trains[1] + 1])
    result = twin.score(found, labelled(trains))
    assert [(u.found_unit, u.lag_samples) for u in result.units] == [(1, -50), (3, 1), (0, 28), (2, 0)]
    assert result.rate_of_agreement == 1


def test_measures_follow_from_the_counts(trains):
    found = np.concatenate([trains[0][:80], trains[0][:10] + 1])  # a doubled discharge is a false one
    (unit,) = twin.score(labelled([found]), labelled(trains[:1])).units
    assert (unit.true_positives, unit.false_positives, unit.false_negatives) == (80, 10, 20)
    measures = unit.rate_of_agreement, unit.sensitivity, unit.precision, unit.f1, unit.miss_rate
    assert measures == pytest.approx((80 / 110, 0.8, 80 / 90, 160 / 190, 0.2))


def test_missed_unit_counts_as_zero_and_a_silent_one_not_at_all(trains):
    result = twin.score(labelled([trains[0], trains[0], trains[3]]), labelled([*trains[:2], []]))
    assert (result.rate_of_agreement, result.miss_rate, result.n_matched) == (0.5, 0.5, 1)
    assert len(result.extra_units) == 2
    assert twin.score(labelled([]), labelled(trains)).rate_of_agreement == 0


def test_one_found_unit_serves_one_true_unit(trains):
    assert twin.score(labelled(trains[:1]), labelled([trains[0], trains[0] + 9])).rate_of_agreement == 0.5


def test_default_tolerance_is_one_sample_at_2048_hz(trains):
    def agreement(jitter, **options):
        found = labelled([trains[0] + np.resize([-jitter, jitter], 100)])
        return twin.score(found, labelled(trains[:1]), **options).rate_of_agreement

    assert (agreement(1), agreement(2), agreement(2, tolerance_ms=1)) == (1, 50 / 150, 1)


def test_lag_across_the_edge_of_the_window_is_no_error(trains):
    window_s = (trains[0][10] - 5) / RATE_HZ, (trains[0][60] + 5) / RATE_HZ
    (unit,) = twin.score(labelled([trains[0] + 30]), labelled(trains[:1]), window_s=window_s).units
    assert (unit.true_positives, unit.rate_of_agreement) == (51, 1)


def test_nothing_is_scored_where_there_are_no_labels(trains):
    true = labelled([t[(t >= 2 * RATE_HZ) & (t < 6 * RATE_HZ)] for t in trains], labelled_s=(2, 6))
    result = twin.score(labelled(trains), true)
    assert (result.window_s, result.rate_of_agreement) == ((2, 6), 1)
    with pytest.raises(twin.InputError, match="cover only 2 to 6 s"):
        twin.score(labelled(trains), true, window_s=(1, 5))


def test_decompositions_at_different_rates_are_compared_in_time(trains):
    true = labelled(trains)
    assert twin.score(twin.resample(true, 5000), true).rate_of_agreement == 1


def test_drive_of_a_regular_train_is_its_rate():
    drive = neural_drive(np.arange(0, 10_000, 50), 10_000, 1000.0)
    np.testing.assert_allclose(drive[300:-300], 20, rtol=1e-3)


def test_estimated_drive_is_scored_without_a_fitted_gain(trains):
    true = labelled(trains)
    drive = neural_drive(true.spike_sample, true.n_samples, RATE_HZ)
    found = replace(labelled([]), labels={"neural_drive": twin.Label(drive + 5, ("sample",), "1/s")})
    result = twin.score(found, true)
    assert (result.drive_correlation, result.drive_nrmse) == pytest.approx((1, 5 / np.ptp(drive)))


def test_pulses_a_hundred_times_the_noise_are_40_db(trains):
    pulse_train = np.random.default_rng(2).normal(0, 0.01, 10 * RATE_HZ)
    pulse_train[trains[0]] = 1
    assert pulse_to_noise_db(pulse_train, trains[0]) == pytest.approx(40, abs=0.2)
