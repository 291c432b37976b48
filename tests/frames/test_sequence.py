import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_turbsub.frames import Frames, filters, in_parallel, kernels, own_threads, separable
from napari_turbsub.frames.totals import Weighted

STACK = np.random.default_rng(0).integers(0, 255, (13, 9, 11), np.uint8)


@pytest.fixture(params=["numpy", "memmap", "zarr", "dask", "list"])
def stack(request, tmp_path):
    np.save(tmp_path / "stack.npy", STACK)
    return {
        "numpy": lambda: STACK,
        "memmap": lambda: np.load(tmp_path / "stack.npy", mmap_mode="r"),
        "zarr": lambda: zarr.array(STACK, chunks=(4, 5, 5)),
        "dask": lambda: da.from_array(STACK, chunks=(3, 5, 11)),
        "list": lambda: list(STACK),
    }[request.param]()


def test_passes_agree_with_numpy(stack):
    chosen = [1, 2, 7, 8, 12]
    frames = Frames.of(stack).then(np.multiply, np.arange(13.0)).take(chosen)
    expected = (STACK * np.arange(13.0)[:, None, None])[chosen]
    np.testing.assert_array_equal(frames.collect("reading"), expected)
    np.testing.assert_allclose(frames.mean("mean"), expected.mean(axis=0))
    assert frames.then(np.max).combine("max", max) == expected.max()


def test_a_lazy_stack_is_never_read_whole():
    reads = []

    class Lazy:
        shape, dtype = STACK.shape, STACK.dtype

        def __getitem__(self, key):
            reads.append(len(STACK[key]))
            return STACK[key]

    np.testing.assert_allclose(Frames.of(Lazy()).mean("mean"), STACK.mean(axis=0))
    assert reads == [1] * len(STACK)


def test_a_step_may_itself_work_in_parallel(monkeypatch):
    monkeypatch.setenv("TURBSUB_THREADS", "1")
    sums = Frames.of(STACK).then(lambda frame: in_parallel(np.sum, frame)).collect("Summing")
    np.testing.assert_array_equal(sums, STACK.sum(axis=2))


def test_library_threads_are_put_back():
    import cv2

    before = cv2.getNumThreads()
    with own_threads():
        with own_threads():
            pass
        assert cv2.getNumThreads() == 1
    assert cv2.getNumThreads() == before


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(3, 40), st.integers(3, 70), st.sampled_from(["u1", "u2", "f4"]))
def test_kernels_agree_with_scipy(height, width, dtype):
    frame = np.random.default_rng(width).integers(0, 256, (height, width)).astype(dtype)
    exact = frame.astype(float)
    laplacian = np.abs(ndimage.laplace(exact)[1:-1, 1:-1]).sum()
    assert kernels.laplacian_norm(kernels.frozen(frame)) == pytest.approx(laplacian)
    binomial = np.array([1, 4, 6, 4, 1]) / 16
    blurred = ndimage.convolve(exact, np.outer(binomial, binomial), mode="nearest")
    np.testing.assert_allclose(filters.halve(frame), blurred[::2, ::2], rtol=1e-5)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(3, 30), st.integers(3, 30), st.integers(-40, 40), st.integers(-40, 40))
def test_compiled_filters_agree_with_scipy(height, width, down, across):
    image = np.random.default_rng(height).random((height, width), np.float32)
    twice = ndimage.uniform_filter(ndimage.uniform_filter(image, 7), 7)
    np.testing.assert_allclose(separable.tent_mean(image, 7), twice, atol=1e-5)
    moved = ndimage.shift(image, (-down, -across), order=0, mode="nearest")
    np.testing.assert_array_equal(
        separable.shifted_exactly(image, np.array([down, across], float)), moved
    )
    view = slice(1, height - 1), slice(0, width - 2)
    np.testing.assert_array_equal(
        filters.cut_out(image, view, np.array([down, across])), moved[view]
    )


def test_an_exact_shift_moves_a_polynomial_exactly():
    def cubic(y, x):
        return np.float32((y / 10) ** 3 - (x / 10) ** 2 * (y / 10))

    y, x = np.indices((24, 24))
    moved = separable.shifted_exactly(cubic(y, x), np.array([1.3, -2.6]))
    np.testing.assert_allclose(moved[6:-6, 6:-6], cubic(y + 1.3, x - 2.6)[6:-6, 6:-6], atol=1e-5)


@pytest.mark.parametrize("channels", [(), (2,), (3,)])
@pytest.mark.parametrize("effort", [0, 1e6])
def test_weighted_sums_agree_with_numpy_in_short_and_long_blocks(channels, effort):
    rng = np.random.default_rng(0)
    stack = rng.integers(0, 255, (30, 7, 9, *channels), np.uint8)
    weights, groups = rng.random((30, 7, 9, *[1] * len(channels)), np.float32), np.arange(30) % 2
    frames = Frames.of(stack, channel_axis=3 if channels else None)
    totals = frames.then(Weighted, weights, effort=effort).totals("Summing", groups)
    for group in (0, 1):
        expected = (one[group::2].sum(axis=0) for one in (stack * weights, weights, weights**2))
        for total, wanted in zip(totals[group], expected, strict=True):
            np.testing.assert_allclose(total, wanted, rtol=1e-5)
