from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter1d

import twin
from tests.learning.toy_emg import agreement, toy
from twin.learning.papers import maksymenko, networks
from twin.learning.papers.recurrence import gru_outputs
from twin.learning.papers.superpositions import Crowd, crowds
from twin.learning.presets import Run


def test_the_moving_head_is_a_dense_layer_on_20_outputs_of_a_1024_wide_gru():
    network, features = networks.MaksymenkoGru(130, 5), torch.randn(1, 23, 1024)
    assert sum(weights.numel() for weights in network.parameters()) == 3 * 1024 * (130 + 1024 + 2) + 5 * (
        20 * 1024 + 1
    )
    dense = network.heads[0](features[:, 2:22].flatten(1))
    torch.testing.assert_close(network.moving(features)[:, 2], dense)


def test_the_faster_recurrence_has_the_outputs_and_gradients_of_torch_s_gru():
    torch.manual_seed(0)
    gru = torch.nn.GRU(5, 7, batch_first=True).double()
    sequences, weights = torch.randn(3, 9, 5).double(), torch.randn(3, 9, 7).double()
    both = gru_outputs(gru, sequences), gru(sequences)[0]
    torch.testing.assert_close(*both)
    torch.testing.assert_close(*(torch.autograd.grad(each, gru.parameters(), weights) for each in both))


def test_a_fifth_of_each_batch_of_512_instants_holds_a_discharge():
    marks = (np.arange(8000) % 400 == 0)[:, None]
    instants, chosen = maksymenko.oversampled(marks, np.arange(50, 7000), np.random.default_rng(0))
    assert len(chosen) == 512
    assert 0.2 <= marks[instants.ravel()[chosen]].mean() < 0.3


def test_two_means_splits_midway_between_the_classes():
    assert maksymenko.two_means(np.array([0.0, 0.1, 0.2, 0.8, 1.0])) == pytest.approx(0.5)


@pytest.mark.parametrize("model", maksymenko.RECIPES)
def test_fine_tuning_takes_the_pretrained_gru_but_only_for_the_same_channels(model, narrow_gru):
    start = twin.pretrain([toy(n_channels=6, n_units=10, duration_s=1)], model=model, steps=2)
    assert start.settings["n_sets"] == 2
    tuned = twin.finetune(toy(duration_s=1, n_channels=6), start=start, steps=0).model
    assert all(np.array_equal(tuned.arrays[name], values) for name, values in start.arrays.items())
    with pytest.raises(twin.InputError, match="12 channels, but this network was pretrained on 6"):
        twin.finetune(toy(duration_s=1), start=start)


def test_batches_reach_the_background_that_is_far_from_every_discharge():
    marks, random = (np.arange(2000) % 400 == 0)[:, None], np.random.default_rng(0)
    batches = [maksymenko.oversampled(marks, np.arange(50, 1900), random) for _ in range(100)]
    assert np.isin(np.arange(50, 1900), [instants.ravel()[chosen] for instants, chosen in batches]).all()


def test_only_a_discharge_s_own_unit_is_unjudged_beside_it():
    marks = np.zeros((7, 2), np.float32)
    marks[3, 0] = 1
    assert maksymenko.judged(marks).T.tolist() == [[1, 0, 0, 1, 0, 0, 1], [1] * 7]


def test_a_crowd_is_marked_at_the_centre_of_each_potential():
    templates = np.zeros((5, 160, 5), np.float32)
    templates[np.arange(5), 80, np.arange(5)] = 1
    signal, marks = Crowd(templates, np.zeros(5)).draw(20 * 2048, np.random.default_rng(0))
    assert np.array_equal(signal, marks)
    assert marks.sum() / 5 / 20 == pytest.approx(12, rel=0.1)


def test_a_crowd_is_z_scored_and_knows_its_covariance():
    random = np.random.default_rng(0)
    crowd = Crowd.of(random.standard_normal((10, 160, 2)) @ [[1, 10, 0], [0, 5, -3]])
    signal, _ = crowd.draw(100_000, random)
    np.testing.assert_allclose(np.diag(crowd.covariance), 1, rtol=1e-5)
    np.testing.assert_allclose(np.cov(signal.T), crowd.covariance, atol=0.05)


@pytest.mark.parametrize(("model", "correlation"), [("maksymenko", 0), ("maksymenko-correlated", 0.8)])
def test_the_noise_is_standard_normal_on_each_channel(model, correlation):
    noisy = maksymenko.RECIPES[model].noise(np.array([[1, 0.8], [0.8, 1]]))
    noise = noisy(np.zeros((20_000, 2), np.float32), np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(noise.T), [[1, correlation], [correlation, 1]], atol=0.03)


def test_a_preconditioned_gru_is_saved_for_the_plain_signal():
    twins, run = [toy(n_channels=6, n_units=10, duration_s=1)], Run("maksymenko-correlated", steps=0)
    plain, folded = (
        maksymenko.pretrain(twins, run, maksymenko.Recipe(width=24, preconditions=flag)).arrays[
            "network.gru.weight_ih_l0"
        ]
        for flag in (False, True)
    )
    with_noise = 2 * crowds(twins)[0].covariance
    np.testing.assert_allclose(folded @ with_noise @ folded.T, plain @ plain.T, atol=1e-5)


def test_whitening_finds_units_beneath_a_loud_background_that_all_channels_share(narrow_gru):
    quiet = toy(n_channels=6, n_units=2, n_hidden=0)
    background = 10 * gaussian_filter1d(np.random.default_rng(0).standard_normal((quiet.n_samples, 1)), 2, 0)
    loud = replace(quiet, emg=(quiet.emg + background).astype(np.float32))
    with pytest.warns(UserWarning, match="fits its own labels poorly"):
        twin.finetune(loud.between(0, 3), model="maksymenko", steps=60)
    assert agreement(twin.finetune(loud.between(0, 3), model="maksymenko-whitened", steps=60), loud) > 0.9
