import itertools

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter1d

import twin
from tests.learning.toy_emg import agreement, pairs_of, streamed, toy
from twin.learning.papers import frames, networks, wen
from twin.learning.papers.wen_drive import ordinal

RECORDING = toy(duration_s=8, n_channels=6, n_units=2, n_hidden=1)


def size(network):
    return sum(weights.numel() for weights in network.parameters())


def test_wen_s_networks_have_the_published_numbers_of_parameters():
    assert size(networks.WenCnn(64, 120)) == 590_785
    assert round(size(networks.WenCnn(64, 120, n_heads=10)) / 10) == 524_199


@pytest.mark.parametrize(("window", "step"), [(120, 20), (33, 8), (40, 10)])
def test_windows_that_share_their_convolutions_score_as_they_do_alone(window, step):
    torch.manual_seed(0)
    network, signal = networks.WenCnn(3, window, n_heads=2).eval(), torch.randn(400, 3).numpy()
    middles = np.arange(70, 330, step)
    features = network.shared(
        torch.tensor(frames.around(signal, middles, window)).transpose(1, 2)[:, :, None]
    )
    alone = torch.cat([head(features) for head in network.heads], dim=1)
    torch.testing.assert_close(wen.odds_at(network, signal, middles, window, step), alone)


def test_dropout_doubles_an_independent_half_of_the_values():
    torch.manual_seed(0)
    kept = networks.WenCnn(3, 40).shared[-1](torch.ones(20_000, 8))
    assert kept.unique().tolist() == [0, 2]
    torch.testing.assert_close(kept.T @ kept / len(kept), 1 + torch.eye(8), atol=0.05, rtol=0)


@pytest.mark.parametrize("n_middles", [14, 500, 70_000])
def test_a_batch_has_64_windows_from_within_a_signal_of_any_length(n_middles):
    middles = 60 + np.arange(n_middles)
    rows = wen.batch_of(middles, np.random.default_rng(0))
    assert rows.size == 64
    assert np.isin(rows, middles).all()


def test_each_single_output_network_is_kept_from_its_own_best_epoch():
    each = wen.EachAtItsBest(networks.SideBySide(torch.nn.Linear(1, 1) for _ in range(2)))
    for epoch, losses in enumerate([[0.5, 0.1], [0.2, 0.3], [0.4, 0.2]]):
        for network in each.latest:
            torch.nn.init.constant_(network.bias, epoch)
        mean = each.keep(np.array(losses))
    assert [network.bias.item() for network in each.best] == [1, 0]
    assert mean == pytest.approx(0.15)


def test_a_potential_is_found_beneath_a_far_louder_background_on_all_channels():
    random, train = np.random.default_rng(0), np.arange(200, 8000, 190)
    background = 300 * gaussian_filter1d(random.standard_normal(8192), 6)
    signal = (background[:, None] + 0.2 * random.standard_normal((8192, 8))).astype(np.float32)
    signal[train + 11, 3] += 2
    assert frames.onsets(signal, [train], 2048).tolist() == [11]


def test_the_ordinal_outputs_count_up_to_four():
    assert ordinal(np.array([0, 2, 6])).tolist() == [[0, 0, 0, 0], [1, 1, 0, 0], [1, 1, 1, 1]]


@pytest.mark.parametrize(
    ("model", "steps", "tolerance_ms"),
    [
        ("maksymenko", 100, 1),
        ("maksymenko-correlated", 100, 1),
        ("maksymenko-whitened", 100, 1),
        ("wen-single", 150, 7),
        ("wen-multi", 150, 7),
        ("wen-single-whitened", 150, 7),
        ("urh-dense", 500, 1),
        ("urh-lstm", 400, 1),
        ("urh-cnn", 500, 1),
    ],
)
def test_each_preset_learns_and_streams(model, steps, tolerance_ms, narrow_gru, tmp_path):
    options = {"window_samples": 32} if model.startswith("wen") else {}
    twin.finetune(RECORDING.between(0, 6), model=model, steps=steps, **options).save(tmp_path / "model")
    decoder = twin.Decoder.load(tmp_path / "model")
    assert agreement(decoder, RECORDING, window_s=(6, 8), tolerance_ms=tolerance_ms) > 0.7
    part = RECORDING.between(6, 6.5)
    pairs, longest = streamed(decoder, part, itertools.cycle([37, 1, 5]))
    assert pairs == pairs_of(decoder.decode(part))
    assert 1000 * longest / 2048 <= decoder.delay_ms
