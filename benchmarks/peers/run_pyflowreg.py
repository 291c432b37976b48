"""Register IN.npy with one pass of pyflowreg, write the mean to OUT.npy, and print the seconds.

Usage: run_pyflowreg.py IN.npy OUT.npy [parallel]. Run it with the Python that has pyflowreg.
"""

import contextlib
import sys
import time

import numpy as np
from pyflowreg.motion_correction import OFOptions, compensate_arr
from pyflowreg.motion_correction.compensate_recording import RegistrationConfig


def one_pass(stack):
    sequential = RegistrationConfig(n_jobs=1, parallelization="sequential")
    config = None if "parallel" in sys.argv[3:] else sequential
    options = OFOptions(quality_setting="balanced")
    return compensate_arr(stack, stack.mean(axis=0), options, registration_config=config)[0]


if __name__ == "__main__":
    frames = np.load(sys.argv[1])
    with contextlib.redirect_stdout(sys.stderr):
        one_pass(frames[:4])  # compiles
        start = time.perf_counter()
        registered = one_pass(frames)
    print(time.perf_counter() - start)
    np.save(sys.argv[2], registered.mean(axis=0).squeeze())
