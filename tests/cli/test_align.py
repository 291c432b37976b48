"""`turbsub align`, and every stage position of a file."""

import numpy as np
import pytest
import tifffile

import napari_turbsub as ts
from benchmarks.hazards.kit import jitter, moved, spots
from napari_turbsub.cli import main


def recording(seed):
    rng = np.random.default_rng(seed)
    scene, shifts = 200 + 900 * spots(rng, 64, 100, 1.5), jitter(rng, 8, 2)
    return rng.poisson([moved(scene, by).clip(0) for by in shifts]).astype(np.uint16), shifts


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sizes = {"axes": "TYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite("red.ome.tif", recording(0)[0], metadata=sizes)
    with tifffile.TiffWriter("plate.ome.tif") as file:
        for seed in (1, 2):
            file.write(recording(seed)[0], metadata=sizes)


def test_a_motion_is_saved_and_then_moves_labels(tmp_path):
    assert main(["align", "red.ome.tif", "-o", "out/red.tif", "--reference", "0"]) == 0
    movie, motion = ts.open_stack("out/red.tif"), ts.load_motion("out/red_motion.npz")
    frames, shifts = recording(0)
    assert motion.shifts == pytest.approx(shifts - shifts[0], abs=0.1)
    assert (movie.dtype, movie.scale[-1]) == (np.uint16, 0.5)
    np.testing.assert_array_equal(movie[0], frames[0])
    labels = np.int32(frames > 600) * 70_000
    tifffile.imwrite("labels.tif", labels, metadata={"axes": "TYX"})
    saved = ["--motion", "out/red_motion.npz", "--labels", "--edges", "expand"]
    assert main(["align", "labels.tif", "-o", "out/", *saved]) == 0
    expected = ts.apply_motion(labels, motion, labels=True, edges="expand")
    np.testing.assert_array_equal(ts.open_stack("out/labels_aligned.tif"), expected)
    assert len(list((tmp_path / "out").iterdir())) == 3


def test_every_position_is_aligned_and_restored(tmp_path):
    assert main(["align", "plate.ome.tif", "--all-positions", "-o", "m", "--format", "npz"]) == 0
    assert main(["restore", "plate.ome.tif", "red.ome.tif", "--all-positions", "-o", "r"]) == 0
    for number in (0, 1):
        shifts = recording(number + 1)[1]
        motion = ts.load_motion(f"m/plate.ome_p{number}_motion.npz")
        restored = ts.load(f"r/plate.ome_p{number}_restored.tif").motion
        for one in (motion, restored):
            assert np.std(one.shifts - shifts, axis=0).max() < 0.1
    assert (tmp_path / "r" / "red.ome_restored.tif").exists()


def test_a_picture_serves_as_the_reference():
    frames = recording(0)[0]
    tifffile.imwrite("monday.tif", frames[5])
    assert main(["align", "red.ome.tif", "-o", "m.npz", "--reference", "monday.tif"]) == 0
    assert ts.load_motion("m.npz").shifts[5] == pytest.approx([0, 0], abs=0.1)


def test_a_failure_stops_no_other_input_and_nothing_is_replaced(tmp_path, capsys):
    before = (tmp_path / "red.ome.tif").read_bytes()
    assert main(["align", "red.ome.tif", "-o", "red.ome.tif", "--overwrite"]) == 1
    assert (tmp_path / "red.ome.tif").read_bytes() == before
    assert main(["align", "missing.tif", "red.ome.tif", "-o", "out"]) == 1
    assert main(["align", "red.ome.tif", "-o", "out"]) == 1
    said = capsys.readouterr().err
    assert all(words in said for words in ("is the input", "1 of 2 inputs failed", "exists"))
    assert len(list((tmp_path / "out").iterdir())) == 2
