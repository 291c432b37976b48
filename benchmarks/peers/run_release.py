"""Restore each INPUT with whichever napari_turbsub is on the path, and print the seconds it took.

Usage: run_release.py INPUT...
"""

import sys
import time

import napari_turbsub as ts

for path in sys.argv[1:]:
    ts.restore(ts.open_stack(path)[:8, :96, :96])  # so that compiling does not count
start = time.perf_counter()
for path in sys.argv[1:]:
    ts.restore(ts.open_stack(path))
print(time.perf_counter() - start)
