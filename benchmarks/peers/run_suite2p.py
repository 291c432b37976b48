"""Register IN.npy with suite2p's defaults, write the movie to OUT.npy, and print the seconds.

Usage: run_suite2p.py IN.npy OUT.npy. Run it with the Python that has suite2p. The frames must be
int16, and more than 128 pixels on each side.
"""

import sys
import time

import numpy as np
import suite2p
import torch
from suite2p.registration.register import registration_wrapper

if __name__ == "__main__":
    frames = np.load(sys.argv[1])
    settings = suite2p.default_settings()["registration"]
    start = time.perf_counter()
    registration_wrapper(frames, settings=settings, device=torch.device("cpu"))  # in place
    print(time.perf_counter() - start)
    np.save(sys.argv[2], frames)
