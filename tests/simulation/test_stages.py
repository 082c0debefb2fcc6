import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import twin
from tests.scenes import nmse, save_surfaces, small_scene, toy_limb
from twin.simulation.capacity import library_bytes
from twin.simulation.pipeline import Pipeline


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TWIN_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def stages_run(cache, scene):
    before = set(cache.glob("*"))
    twin.simulate(scene)
    return {entry.name.split("-")[0] for entry in set(cache.glob("*")) - before}


def test_a_change_reruns_only_the_stages_after_it(cache):
    assert stages_run(cache, small_scene()) == {"mesh", "lead_field", "muaps"}
    for change, stages in {
        "muscles.biceps.drive.level=0.2": set(),
        "muscles.biceps.recruitment.last=0.5": set(),
        "noise.snr_db=10": set(),
        "muscles.biceps.velocity_m_s=5": {"muaps"},
        "seed=3": {"muaps"},
        "amplifier.band_hz=[20,400]": {"muaps"},
        "conductivity.fat=0.04": {"lead_field", "muaps"},
        "reference.z_mm=130": {"lead_field", "muaps"},
        "electrodes.0.spacing_mm=9": {"mesh", "lead_field", "muaps"},
        "muscles.biceps.z_mm=[20,110]": {"mesh", "lead_field", "muaps"},
    }.items():
        assert stages_run(cache, small_scene(change)) == stages, change


def test_cached_library_has_the_scenes_own_thresholds(cache):
    twin.simulate_muaps(small_scene())
    library = twin.simulate_muaps(small_scene("muscles.biceps.recruitment.last=0.5"))
    assert library.units["threshold"][-1] == 0.5


def test_cached_library_spares_a_noisy_recording_its_limb(monkeypatch):
    twin.simulate_muaps(small_scene())
    monkeypatch.delattr(Pipeline, "limb")
    assert twin.simulate(small_scene("noise={snr_db=10,mains={},dead={share=0.1}}")).emg.any()


@pytest.mark.parametrize(
    ("noise", "cause"), [("dead.channels=[4]", "no channel 4"), ("mains.frequency_hz=2000", "Nyquist")]
)
def test_faulty_noise_is_refused_before_any_stage_has_run(cache, noise, cause):
    with pytest.raises(twin.InputError, match=cause):
        twin.simulate(small_scene(f"noise.{noise}"))
    assert not cache.exists()


@pytest.mark.parametrize("stage", [twin.build_mesh, twin.build_motor_units, twin.simulate])
@pytest.mark.parametrize(
    ("tables", "start"),
    [
        ({"anatomy": {"kind": "surfaces", "folder": "absent"}}, "anatomy: folder: there is no folder"),
        ({"fibres": [{"path_mm": [[0, 0, 20], [30, 0, 120]]}]}, "fibres[0]: path_mm: the fibre lies outside"),
    ],
)
def test_every_stage_names_a_faulty_key_once(stage, tables, start):
    with pytest.raises(twin.InputError) as refusal:
        stage(small_scene(**tables))
    assert str(refusal.value).startswith(start)


def test_an_edited_surface_is_read_again(cache, tmp_path):
    anatomy = {"kind": "surfaces", "folder": str(save_surfaces(toy_limb(), tmp_path / "limb"))}
    scene = small_scene(anatomy=anatomy, muscles={"flexor": {}})
    before = twin.build_limb(scene).skin.length_mm
    save_surfaces(toy_limb(), tmp_path / "limb", move=lambda points: 1.1 * points)
    assert twin.build_limb(scene).skin.length_mm == pytest.approx(1.1 * before, abs=1)


@pytest.mark.parametrize("damage", ["emptied", "truncated", "one byte"])
def test_damaged_cache_entry_is_rebuilt(cache, damage):
    expected = twin.simulate(small_scene()).emg
    for entry in cache.iterdir():
        data = bytearray(entry.read_bytes())
        data[len(data) // 2] ^= 0x40
        entry.write_bytes({"emptied": b"", "truncated": data[:-100], "one byte": data}[damage])
    assert nmse(twin.simulate(small_scene()).emg, expected) < 1e-12


def test_cache_keeps_under_its_limit_and_deletes_nothing_else(cache, monkeypatch):
    monkeypatch.setenv("TWIN_CACHE_GB", "0.003")
    cache.mkdir()
    (cache / "my-notes.npz").write_text("mine")
    for spacing in (6, 7, 8):
        twin.simulate_muaps(small_scene(f"electrodes.0.spacing_mm={spacing}"))
    assert 0.1e6 < sum(entry.stat().st_size for entry in cache.iterdir()) < 3.1e6
    assert (cache / "my-notes.npz").exists()


def test_unwritable_cache_only_warns(cache):
    cache.write_text("a file in the folder's place")
    with pytest.warns(UserWarning, match="TWIN_CACHE_DIR"):
        assert twin.simulate(small_scene()).emg.any()


def test_one_thread_or_two_give_the_same_recording(tmp_path):
    script = "import sys, twin; from tests.scenes import small_scene; "
    script += "twin.simulate_to(small_scene('noise.snr_db=20', 'amplifier={}'), sys.argv[1])"
    for n in "12":
        threads = dict.fromkeys(
            ["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], n
        )
        environment = os.environ | threads | {"TWIN_CACHE_DIR": str(tmp_path / f"cache{n}")}
        subprocess.run([sys.executable, "-c", script, tmp_path / f"{n}.zarr"], env=environment, check=True)
    one, two = twin.read(tmp_path / "1.zarr"), twin.read(tmp_path / "2.zarr")
    np.testing.assert_array_equal(one.spike_time_s, two.spike_time_s)
    np.testing.assert_array_equal(one.spike_unit, two.spike_unit)
    assert nmse(one.emg[:], two.emg[:]) < 1e-12


def test_adding_a_muscle_leaves_the_others_draws_as_they_were():
    other = "muscles.triceps={fibres=50,motor_units=5,section={centre_mm=[-10,0],semi_axes_mm=[2,2]}}"
    alone = twin.simulate(small_scene("solver.backend=analytic"))
    both = twin.simulate(small_scene("solver.backend=analytic", other))
    np.testing.assert_array_equal(both.spike_time_s[both.spike_unit < 10], alone.spike_time_s)
    assert nmse(both.muaps[:10, :, : alone.muaps.shape[2]], alone.muaps) < 1e-10


def test_samples_without_an_amplifier_are_instantaneous_values():
    slow, fast = (twin.simulate(small_scene(f"sampling_rate_hz={rate}")).emg for rate in (1000, 20_000))
    assert nmse(slow[:-50], fast[::20][:-50]) < 1e-6


def test_each_stage_takes_the_users_own_result():
    scene = small_scene()
    field = twin.solve_lead_field(scene, mesh=twin.build_mesh(scene))
    largest = twin.build_motor_units(scene)["biceps"][9]
    library = twin.simulate_muaps(scene, lead_field=field, motor_units={"biceps": [largest]})
    once = twin.Contraction(duration_s=1, spike_time_s=np.array([0.5]), spike_unit=np.array([0]))
    emg = twin.simulate(scene, library=library, contraction=once).emg
    expected = twin.simulate_muaps(scene).muaps[9].T
    assert nmse(emg[1024 : 1024 + len(expected)], expected) < 1e-10


OWN_UNIT = twin.MotorUnit([[[12, 2, 20], [12, 2, 120]]], 50, [0, 100], 50, velocity_m_s=4)


def test_own_unit_of_plain_numbers_is_the_lone_fibre_of_numpy_ones():
    path_mm = np.array(OWN_UNIT.paths_mm[0])
    scene = small_scene(
        "solver.backend=analytic", seed=np.int64(1), muscles={}, fibres=[{"path_mm": path_mm}]
    )
    own = twin.simulate_muaps(scene, motor_units={"fibre_0": [OWN_UNIT]})
    assert nmse(own.muaps, twin.simulate_muaps(scene).muaps) < 1e-10


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"paths_mm": [[12, 2, 20], [12, 2, 120]]}, "fibre, point, 3"),
        ({"diameter_um": [50, 50]}, "diameter_um must be"),
        ({"endplate_mm": np.nan}, "NaN"),
        ({"tendons_mm": [20, 120]}, "must lie on the path"),
        ({"tendons_mm": [60, 100]}, "between them"),
        ({"velocity_m_s": 4000}, "velocity_m_s"),
    ],
)
def test_faulty_own_unit_is_refused_by_its_place(fault, message):
    with pytest.raises(twin.InputError, match=rf'"biceps"\]\[1\].*{message}'):
        twin.simulate_muaps(small_scene(), motor_units={"biceps": [OWN_UNIT, replace(OWN_UNIT, **fault)]})


def test_library_of_another_sampling_rate_is_refused():
    with pytest.raises(twin.InputError, match="2048 Hz, and the scene at 4096"):
        twin.simulate(small_scene("sampling_rate_hz=4096"), library=twin.simulate_muaps(small_scene()))


@pytest.mark.parametrize("key", ["velocity_m_s=0.6", "velocity_m_s=4", "spike_stretch=4"])
def test_estimate_of_a_librarys_size_follows_the_waves_speed_and_length(key):
    scene = small_scene(f"muscles.biceps.{key}", "muscles.biceps.velocity_sd_m_s=0")
    library = twin.simulate_muaps(scene)
    held_bytes = library.muaps.nbytes + library.muaps_between_samples.nbytes
    assert library_bytes(scene) == pytest.approx(held_bytes, rel=0.3)


def test_override_reaches_a_quoted_name_and_warns_of_a_misspelt_one():
    scene = small_scene('muscles."M. biceps".fibres=500', muscles={"M. biceps": {}})
    assert {name: muscle.fibres for name, muscle in scene.muscles.items()} == {"M. biceps": 500}
    with pytest.warns(UserWarning, match='Did you mean "biceps"'):
        small_scene("muscles.bicep.velocity_m_s=5")
