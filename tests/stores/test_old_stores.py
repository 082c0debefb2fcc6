"""Stores as releases wrote them, which `make_stores.py` archived. None may ever stop working."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import twin


@pytest.fixture(
    scope="module", params=sorted(Path(__file__).parent.glob("*.zip")), ids=lambda file: file.stem
)
def stores(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    shutil.unpack_archive(request.param, folder)
    return folder


def assert_rebuilds(recording, library):
    rebuilt, first_lag = np.zeros(recording.emg.shape), round(library.muap_time_s[0] * 2048)
    for train, muap in zip(recording.spike_trains(), library.muaps, strict=True):
        marks = np.bincount(train, minlength=recording.n_samples)
        rebuilt += np.transpose([np.convolve(marks, each)[-first_lag:][: len(marks)] for each in muap])
    assert np.abs(rebuilt).max() > 0
    np.testing.assert_allclose(recording.emg, rebuilt, atol=1e-4 * np.abs(rebuilt).max())


def test_a_recording_is_still_the_sum_of_its_library_s_potentials(stores):
    recording = twin.read(stores / "recording.zarr")
    assert_rebuilds(recording, twin.MuapLibrary.load(stores / "library.zarr"))
    assert twin.Scene.from_tables(recording.scene).duration_s == recording.duration_s


def test_a_dataset_still_gives_its_recordings_and_new_ones(stores):
    dataset = twin.Dataset(stores / "dataset.zarr")
    assert len(dataset) == 2
    for recording in (*dataset, twin.Mixer(dataset)(0)):
        assert_rebuilds(recording, dataset.library(0))


@pytest.mark.parametrize("name", ["gru", "linear", "filters.zarr"])
def test_a_decoder_still_finds_its_units(stores, name):
    decoder = (twin.UnitFilters if name == "filters.zarr" else twin.Decoder).load(stores / name)
    trial = twin.read(stores / "trial.zarr")
    assert twin.score(decoder.decode(trial), trial, max_lag_ms=0).rate_of_agreement > 0.95


def test_a_torque_model_still_predicts(stores):
    estimate = twin.TorqueModel.load(stores / "torque.zarr").predict(twin.read(stores / "trial.zarr"))
    assert estimate.scores()["r2"].min() > 0.95
