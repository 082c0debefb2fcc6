import itertools
from dataclasses import replace

import numpy as np
import pytest

import twin
from tests.learning.toy_emg import agreement, changed, pairs_of, streamed, toy

RECORDING = toy()
LABELLED = RECORDING.between(0, 3)


@pytest.fixture(scope="module", params=["gru", "linear"])
def decoder(request):
    return twin.finetune(LABELLED, model=request.param, steps=5)


def test_the_labelled_units_are_found_where_nothing_was_trained(decoder):
    assert agreement(decoder, RECORDING) > 0.95


@pytest.mark.parametrize("sizes", [[1], [8], [0, 3, 700, 1, 64]])
def test_blocks_of_any_size_give_the_same_discharges_within_the_stated_delay(decoder, sizes):
    part = RECORDING.between(3, 4)
    pairs, longest = streamed(decoder, part, itertools.cycle(sizes))
    assert pairs == pairs_of(decoder.decode(part))
    assert 0 < 1000 * longest / 2048 <= decoder.delay_ms < 30


def test_pulse_trains_peak_at_the_discharges(decoder):
    found = decoder.decode(RECORDING)
    pulses = found.labels["pulse_trains"].values
    for step in (-1, 1):
        samples, units = found.spike_sample[1:-1], found.spike_unit[1:-1]
        assert (pulses[samples, units] >= pulses[samples + step, units]).all()


def test_a_saved_decoder_finds_the_same_discharges(decoder, tmp_path):
    decoder.save(tmp_path / "model")
    assert sorted(file.name for file in (tmp_path / "model").iterdir()) == [
        "model.json",
        "weights.safetensors",
    ]
    again = twin.Decoder.load(tmp_path / "model")
    assert pairs_of(again.decode(RECORDING)) == pairs_of(decoder.decode(RECORDING))


@pytest.mark.parametrize("model", ["gru", "linear"])
def test_discharges_keep_each_label_s_own_offset(model):
    trains = [t[1:-1] + offset for t, offset in zip(RECORDING.spike_trains(), (-18, 0, 45), strict=True)]
    moved = RECORDING.with_discharges(trains)
    assert agreement(twin.finetune(moved.between(0, 3), model=model, steps=0), moved) > 0.9


@pytest.mark.parametrize(("rate_hz", "n_channels"), [(1000, 12), (4000, 6), (10_240, 12), (2048, 200)])
def test_the_shipped_weights_serve_other_rates_and_channel_counts(rate_hz, n_channels):
    recording = toy(rate_hz=rate_hz, n_channels=n_channels, duration_s=5)
    decoder = twin.finetune(recording.between(0, 2), steps=0)
    assert agreement(decoder, recording) > 0.9
    part = recording.between(3, 3.5)
    pairs, longest = streamed(decoder, part, itertools.repeat(7))
    assert pairs == pairs_of(decoder.decode(part))
    assert 1000 * longest / rate_hz <= decoder.delay_ms < 30


@pytest.mark.parametrize("value", [0, np.nan, np.random.default_rng(0).standard_normal(RECORDING.n_samples)])
def test_a_channel_that_is_bad_in_training_or_only_later_does_no_harm(decoder, value):
    spoiled = changed(RECORDING, np.s_[:, 5], value)
    with pytest.warns(UserWarning, match="predicted from the other channels: ch6"):
        assert agreement(decoder, spoiled) > 0.9
    assert agreement(twin.finetune(spoiled.between(0, 3), model=decoder.model.name, steps=0), spoiled) > 0.9


def test_gaps_cost_only_the_discharges_in_them(decoder):
    gappy = changed(changed(RECORDING, np.s_[7000:7100], np.nan), np.s_[9000:9200, 2], np.inf)
    with pytest.warns(UserWarning, match="100 samples are missing"):
        assert agreement(decoder, gappy) > 0.88
        assert streamed(decoder, gappy, itertools.repeat(97))[0] == pairs_of(decoder.decode(gappy))


def test_silence_has_no_discharges(decoder):
    rest = toy(n_units=0, n_hidden=0, seed=1)
    assert len(decoder.decode(rest).spike_sample) == 0


def test_another_rate_is_resampled_and_another_order_of_channels_is_undone(decoder):
    with pytest.warns(UserWarning, match="resampling from 4096 Hz"):
        assert agreement(decoder, twin.resample(RECORDING, 4096)) > 0.95
    assert agreement(decoder, RECORDING.select_channels(np.arange(12)[::-1])) > 0.95


@pytest.mark.parametrize(
    ("recording", "cause"),
    [
        (RECORDING.select_channels(slice(8)), "has 8 channels, but the model was fine-tuned on 12"),
        (replace(RECORDING, sampling_rate_hz=500), "cannot restore"),
        (changed(RECORDING, np.s_[:, :9], 0), "9 of the model's 12 channels"),
    ],
)
def test_a_recording_that_cannot_be_adapted_is_refused(decoder, recording, cause):
    with pytest.raises(twin.InputError, match=cause):
        decoder.decode(recording)


def test_a_stream_refuses_a_wrong_shape_and_blocks_after_its_end(decoder):
    stream = decoder.stream()
    with pytest.raises(twin.InputError, match=r"must be \(samples, 12\)"):
        stream.push(np.zeros((12, 5)))
    stream.finish()
    with pytest.raises(twin.InputError, match="finished"):
        stream.push(np.zeros((5, 12)))


def test_a_unit_with_too_few_labels_is_reported_and_keeps_its_number():
    first, second, third = LABELLED.spike_trains()
    with pytest.warns(UserWarning, match="stay empty: 1"):
        decoder = twin.finetune(LABELLED.with_discharges([first, second[:2], third]), steps=2)
    found = decoder.decode(RECORDING)
    assert decoder.skipped_units == [1]
    assert [unit.found_unit for unit in twin.score(found, RECORDING).units] == [0, None, 2]


def test_signal_outside_the_labelled_interval_is_never_read():
    partly = replace(changed(RECORDING, np.s_[3 * 2048 :], 1e3), labelled_s=(0.0, 3.0))
    one, other = (twin.finetune(each, steps=2).model.arrays for each in (partly, LABELLED))
    assert all(np.array_equal(one[name], other[name]) for name in one)


def test_the_default_network_learns_from_scratch_and_from_pretraining():
    assert agreement(twin.finetune(LABELLED, scratch=True, steps=0), RECORDING) < 0.8
    assert agreement(twin.finetune(LABELLED, scratch=True, steps=40), RECORDING) > 0.9
    start = twin.pretrain([toy(seed=1, n_units=7, n_hidden=0, noise_mv=0.03)], steps=60)
    assert agreement(twin.finetune(LABELLED, start=start, steps=0), RECORDING) > 0.9


def test_one_second_of_real_labels_beats_the_linear_filter(shared):
    real = twin.read(shared / "recordings/openhdemg/otb_testfile.mat").between(8, 18)  # the rest is kept back
    ours, linear = (
        agreement(twin.finetune(real.between(0, 1), model=model), real) for model in ("gru", "linear")
    )
    assert ours > linear + 0.05 > 0.75
