"""MyoGen's side of benchmarks/peers.py, which runs this in MyoGen's environment.

It reads a twin scene and discharges from the folder given, and writes its CPU seconds there.
"""

import json
import sys
from pathlib import Path

import myogen
import neo
import numpy as np
import quantities as pq
from common import timed
from myogen.simulator import ExecutionPolicy, Muscle, RecruitmentThresholds, SurfaceElectrodeArray, SurfaceEMG

# The default reserves 4 GB of free memory, which a small machine may not have.
POLICY = ExecutionPolicy(max_workers=1, reserve_fraction=0, reserve_min_mib=0)


def build_muscle(scene: dict) -> Muscle:
    bone, muscle, fat, skin = (layer["radius_mm"] for layer in scene["anatomy"]["layers"])
    biceps, sigma, siemens_m = scene["muscles"]["biceps"], scene["conductivity"], pq.S / pq.m
    thresholds, _ = RecruitmentThresholds(biceps["motor_units"], float(biceps["size_ratio"]))
    model = Muscle(
        thresholds,
        radius__mm=muscle * pq.mm,
        length__mm=biceps["fibre_length_mm"] * pq.mm,
        fiber_density__fibers_per_mm2=biceps["fibres"] / (np.pi * (muscle**2 - bone**2)) * pq.mm**-2,
        mean_conduction_velocity__m_per_s=biceps["velocity_m_s"] * pq.m / pq.s,
        mean_fiber_length__mm=biceps["fibre_length_mm"] * pq.mm,
        radius_bone__mm=bone * pq.mm,
        fat_thickness__mm=(fat - muscle) * pq.mm,
        skin_thickness__mm=(skin - fat) * pq.mm,
        muscle_conductivity_radial__S_per_m=sigma["muscle"]["across"] * siemens_m,
        muscle_conductivity_longitudinal__S_per_m=sigma["muscle"]["along"] * siemens_m,
        fat_conductivity__S_per_m=sigma["fat"] * siemens_m,
        skin_conductivity__S_per_m=sigma["skin"] * siemens_m,
    )
    model.distribute_innervation_centers()
    model.generate_muscle_fiber_centers(verbose=False)
    model.assign_mfs2mns(n_jobs=1, verbose=False)
    return model


def build_simulator(scene: dict, muscle: Muscle, units: list[int] | None = None) -> SurfaceEMG:
    grid, rate = scene["electrodes"][0], scene["sampling_rate_hz"] * pq.Hz
    array = SurfaceElectrodeArray(
        grid["rows"],
        grid["columns"],
        grid["spacing_mm"] * pq.mm,
        grid["diameter_mm"] / 2 * pq.mm,
        bending_radius__mm=scene["anatomy"]["layers"][-1]["radius_mm"] * pq.mm,
    )
    return SurfaceEMG(muscle, [array], rate, MUs_to_simulate=units, internal_sampling_frequency__Hz=rate)


def spike_block(scene: dict, time_s: np.ndarray, unit: np.ndarray) -> neo.Block:
    block, segment = neo.Block(), neo.Segment()
    block.segments.append(segment)
    for index in range(scene["muscles"]["biceps"]["motor_units"]):
        train = neo.SpikeTrain(time_s[unit == index] * pq.s, t_stop=scene["duration_s"] * pq.s)
        train.sampling_rate = scene["sampling_rate_hz"] * pq.Hz
        segment.spiketrains.append(train)
    return block


def measure(scene: dict, spikes: neo.Block) -> dict:
    muscle, building = timed(build_muscle, scene)
    counts = muscle.resulting_number_of_innervated_fibers
    smallest = int(np.where(counts > 0, counts, np.inf).argmin())
    build_simulator(scene, muscle, [smallest]).simulate_muaps(1, False, execution=POLICY)  # compiles

    simulator = build_simulator(scene, muscle)
    _, sampling = timed(simulator.simulate_muaps, 1, False, execution=POLICY)
    emg_s = {}
    for route, policy in {"with ExecutionPolicy": POLICY, "without ExecutionPolicy": None}.items():
        _, summing = timed(simulator.simulate_surface_emg, spikes, False, execution=policy, repeats=3)
        emg_s[route] = summing.cpu
    emg = simulator.surface_emg__Block.groups[0].segments[0].analogsignals[0].magnitude
    if not (np.isfinite(emg).all() and emg.any(axis=0).all()):
        sys.exit("MyoGen's EMG is empty or not finite.")
    return {"fibres": int(counts.sum()), "muscle": building.cpu, "muaps": sampling.cpu, "emg": emg_s}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    scene = json.loads((folder / "scene.json").read_text())
    myogen.set_random_seed(scene["seed"])
    spikes = spike_block(scene, **np.load(folder / "discharges.npz"))
    (folder / "result.json").write_text(json.dumps(measure(scene, spikes)))
