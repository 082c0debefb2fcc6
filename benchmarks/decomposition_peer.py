"""muniverse-emg's CBSS with its defaults. benchmarks/decomposition.py runs this in the peer's environment."""

import sys

import numpy as np
from common import timed
from muniverse.algorithms.decomposition import decompose_cbss

source, rate_hz, target = sys.argv[1:]
emg_uv = np.load(source).T.astype(float) * 1000
(results, _), seconds = timed(decompose_cbss, data=emg_uv, fsamp=float(rate_hz))
spikes = results["spikes"]
np.savez(target, sample=spikes["sample"].to_numpy(int), unit=spikes["unit_id"].to_numpy(int), seconds=seconds)
