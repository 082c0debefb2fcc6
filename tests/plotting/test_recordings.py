import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import rc_context

import twin
from tests.plotting.examples import RATE_HZ, awkward, new_axes, tones
from twin import plotting
from twin.plotting import measures
from twin.recording.lazy import BLOCK_SAMPLES, LazyArray
from twin.simulation.validation import Validation

PLOTS = [f"plot_{name}" for name in "signals discharges muaps rms_map spectrum drive_and_force".split()]  # noqa: SIM905
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def as_svg(ax):
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg := io.StringIO(), format="svg")
    return svg.getvalue()


def test_plotting_is_reached_from_twin_and_loads_no_vtk():
    code = "import sys, twin; twin.plotting.plot_section, twin.plotting.write_report; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "matplotlib" in loaded.split()
    assert not {"vtkmodules", "pyvista", "torch", "matplotlib.pyplot"} & set(loaded.split())


@pytest.mark.parametrize("name", PLOTS)
def test_names_are_drawn_letter_for_letter_among_broken_channels(name):
    svg = as_svg(getattr(plotting, name)(awkward(), ax=new_axes()))
    assert "_&lt;script&gt;alert(1)" in svg
    assert r"$\frac$ &amp; Müsli" in svg


@pytest.mark.parametrize("name", PLOTS)
@pytest.mark.parametrize(
    "emg", [np.full((50, 2), np.nan), np.zeros((50, 1)), np.ones((1, 3)), np.ones((0, 2))]
)
def test_a_recording_with_nothing_in_it_still_gives_a_picture(name, emg):
    ax = new_axes()
    bare = twin.Recording(emg=emg, sampling_rate_hz=RATE_HZ, channels=twin.Channels.numbered(emg.shape[1]))
    assert getattr(plotting, name)(bare, ax=ax) is ax
    assert "</text>" in as_svg(ax)


@pytest.mark.parametrize("name", ["plot_signals", "plot_muaps", "plot_rms_map", "plot_spectrum"])
def test_a_long_recording_is_never_held_whole(name):
    class Watched:
        shape, longest = (20 * BLOCK_SAMPLES, 6), 0

        def __getitem__(self, span):
            self.longest = max(self.longest, span.stop - span.start)
            return np.random.default_rng(0).normal(size=(span.stop - span.start, 6))

    emg = Watched()
    getattr(plotting, name)(tones(emg=emg).with_discharges([[1000, 600_000]]), ax=new_axes())
    assert 0 < emg.longest < 2 * BLOCK_SAMPLES


def test_a_lone_peak_survives_in_a_long_signal():
    emg = np.zeros((200_000, 6), np.float32)
    emg[123_457, 2] = 1
    lazy = tones(emg=LazyArray(emg.shape, lambda start, stop: emg[start:stop]))
    time_s, height = plotting.plot_signals(lazy, channels=["ch3"], ax=new_axes()).lines[0].get_data()
    assert len(time_s) < 4000
    assert time_s[height.argmax()] == pytest.approx(123_457 / RATE_HZ, abs=0.04)


def test_the_scale_bar_measures_the_traces():
    ax = plotting.plot_signals(tones(), window_s=(0, 0.1), channels=[4], ax=new_axes())
    bar = np.ptp(ax.collections[0].get_segments()[0][:, 1])
    bar_mv = float(ax.texts[0].get_text().removesuffix(" mV"))
    assert np.ptp(ax.lines[0].get_ydata()) / bar * bar_mv == pytest.approx(2 * 5, rel=0.01)


def test_the_rms_map_puts_each_channel_in_its_place_whatever_its_offset():
    recording = tones()
    channels = replace(recording.channels, bad=np.arange(6) == 3)
    offset = replace(recording, emg=recording.emg + 7, channels=channels)
    shuffled = offset.select_channels([4, 0, 5, 2, 1, 3])
    cells = plotting.plot_rms_map(shuffled, ax=new_axes()).images[0].get_array().filled(np.nan)
    np.testing.assert_allclose(cells, 1e3 / np.sqrt(2) * np.array([[1, 2], [3, np.nan], [5, 6]]), rtol=1e-4)


def test_the_spectrum_of_a_tone_holds_its_power_at_its_frequency():
    ax = plotting.plot_spectrum(tones().select_channels([1]), label="tone", ax=new_axes())
    frequency_hz, density = ax.lines[0].get_data()
    assert np.trapezoid(density, frequency_hz) == pytest.approx(2000**2 / 2, rel=1e-3)
    assert ax.get_legend().get_texts()[0].get_text() == "tone, median 80 Hz"


def test_the_real_plateau_has_its_known_rms_and_median_frequency(shared):
    real = twin.read(shared / "recordings/openhdemg/otb_testfile.mat")
    assert measures.median_frequency(*measures.power_spectra(real, (10, 22))) == pytest.approx(50, abs=2)
    assert np.median(measures.channel_rms(real, (10, 22))) == pytest.approx(0.191, rel=0.02)


def test_the_raster_has_a_tick_at_each_discharge_in_the_window():
    recording = tones().with_discharges([[100, 3000], [], [2500]])
    ax = plotting.plot_discharges(recording, window_s=(1, 2), ax=new_axes())
    np.testing.assert_allclose(np.mean(ax.collections[0].get_segments(), axis=1), [[1.25, 2], [1.5, 0]])


def test_a_raster_too_dense_to_see_shows_the_rates():
    recording = tones(duration_s=100).with_discharges([np.arange(50, 200_000, step) for step in (200, 100)])
    rates = plotting.plot_discharges(recording, ax=new_axes()).images[0].get_array()
    np.testing.assert_allclose(rates, np.repeat([[10], [20]], 100, axis=1))


def test_without_muaps_the_average_shows_where_the_unit_is():
    emg, samples = np.zeros((4000, 6), np.float32), np.arange(200, 3800, 300)
    emg[samples, 5] = 1
    ax = plotting.plot_muaps(tones(emg=emg).with_discharges([[], samples]), ax=new_axes())
    traces = np.array(ax.collections[0].get_segments())
    assert np.flatnonzero(np.ptp(traces[..., 1], axis=1)).tolist() == [5]
    assert np.round(traces[5].mean(axis=0)[0]) == 1
    assert traces[5, :, 1].min() < 2 < np.median(traces[5, :, 1])  # upwards, as y grows downwards
    assert ax.get_xlabel() == "Unit 1, mean of 12 discharges"


def test_force_in_other_units_than_the_drive_has_its_own_axis():
    figure = plotting.plot_drive_and_force(replace(awkward(), force_units="N"), ax=new_axes()).figure
    peaks = {ax.get_ylabel(): ax.lines[0].get_ydata().max() for ax in figure.axes}
    assert peaks == {"N": 50, "fraction of maximum": 1, "1/s": 1}


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("plot_signals", {"channels": ["ch66"]}, 'Did you mean "ch6"'),
        ("plot_signals", {"channels": [6]}, "no channel 6"),
        ("plot_spectrum", {"window_s": (1, 3)}, "between 0 and 2 s"),
        ("plot_muaps", {"unit": 0}, "no unit 0"),
    ],
)
def test_what_the_recording_lacks_is_refused(name, arguments, message):
    with pytest.raises(twin.InputError, match=message):
        getattr(plotting, name)(tones(), **arguments)


@pytest.mark.parametrize("unit", [-1, 1])
def test_the_overlay_of_a_unit_that_the_validation_lacks_is_refused(unit):
    library = twin.spike_triggered_muaps(tones().with_discharges([[1000]]))
    with pytest.raises(twin.InputError, match=f"no unit {unit}"):
        plotting.plot_validation(Validation(library, library, depth_mm=np.ones(1)), unit)
