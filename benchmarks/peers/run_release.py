"""Restore INPUT with whichever napari_turbsub is on the path, and print the seconds it took.

Usage: run_release.py INPUT [KEEP]
"""

import sys
import time

import napari_turbsub as ts

options = {"keep": int(sys.argv[2])} if sys.argv[2:] else {}
ts.restore(ts.open_stack(sys.argv[1])[:12, :256, :256])  # so that compiling does not count
start = time.perf_counter()
ts.restore(ts.open_stack(sys.argv[1]), **options)
print(time.perf_counter() - start)
