"""Compiling the kernels before the user's first run asks for them."""

import threading
from contextlib import suppress
from functools import cache

import numpy as np

from napari_turbsub.simulation import simulate

from .api import restore

_SIDE, _FRAMES = 64, 8


class _Quitting(BaseException):
    pass


@cache
def warm_up_soon() -> threading.Thread:
    """Once in a process. If they are compiled already, it only loads them."""
    thread = threading.Thread(target=_warm_up, name="turbsub-warming")
    thread.start()
    return thread


def _warm_up() -> None:
    """On a recording of each usual type, as each has kernels of its own."""
    tiles = np.random.default_rng(0).random((_SIDE // 4, _SIDE // 4))
    frames = simulate(np.kron(tiles, np.ones((4, 4))), n_frames=_FRAMES).frames.clip(0, 1)
    in_bytes = (frames * 255).astype(np.uint8)
    with suppress(_Quitting):
        for stack in (in_bytes, np.stack([in_bytes] * 3, -1), in_bytes * np.uint16(16), frames):
            restore(stack, progress=_stop_if_quitting)


def _stop_if_quitting(*_: object) -> None:
    """Python waits for this thread, which is safer than ending it within the compiler."""
    if not threading.main_thread().is_alive():
        raise _Quitting
