import inspect
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from helpers import recording

import napari_turbsub as ts
from napari_turbsub.cli import main, terminal

STACK = (recording().frames * 255).astype("u1")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", STACK)
    return tmp_path


def test_it_runs_with_no_display_and_loads_no_viewer():
    code = (
        "import sys; from napari_turbsub.cli import main;"
        "status = main('restore a.npy -o out.tif --keep 7 --no-register'.split());"
        "sys.exit(status or any(name in sys.modules for name in ('napari', 'qtpy')))"
    )
    bare = {name: value for name, value in os.environ.items() if name != "DISPLAY"}
    done = subprocess.run([sys.executable, "-c", code], env=bare, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("a.npy: 7 of 40 frames")
    assert done.stdout.count("\n") == 1
    expected = ts.restore(STACK, keep=7, register=False).image
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)


def test_every_option_of_restore_has_a_flag(capsys):
    with pytest.raises(SystemExit):
        main(["restore", "--help"])
    shown = capsys.readouterr().out
    names = set(inspect.signature(ts.restore).parameters) - {"stack", "progress"}
    assert [name for name in names if f"--{name.replace('_', '-')}" not in shown] == []


def test_a_bad_file_does_not_stop_the_batch(folder, capsys):
    (folder / "bad.ser").write_bytes(b"nonsense")
    tifffile.imwrite("a.tif", STACK)
    extras = ["--save-frames", "ser", "--save-scores", "--save-record", "--format", "png"]
    assert main(["restore", "bad.ser", "a.npy", "gone.avi", "a.tif", "-o", "out", *extras]) == 1
    printed = capsys.readouterr()
    assert len(printed.out.splitlines()) == 2
    assert "bad.ser is not a SER" in printed.err
    assert "Traceback" not in printed.err
    assert {path.name for path in (folder / "out").iterdir()} == {
        f"{stem}_restored{end}"
        for stem in ("a", "a_2")
        for end in (".png", ".csv", ".json", "_frames.ser")
    }


def test_an_output_is_replaced_only_when_asked(folder, capsys):
    (folder / "out.tif").write_text("precious")
    assert main(["restore", "a.npy", "-o", "out.tif"]) == 1
    assert "exists already" in capsys.readouterr().err
    assert (folder / "out.tif").read_text() == "precious"
    options = ["--overwrite", "--window", "20", "--step", "10", "--sharpen-sigma", "0.8"]
    assert main(["restore", "a.npy", "-o", "out.tif", *options]) == 0
    assert ts.load("out.tif").image.shape == (3, 96, 96)
    assert "Sharpened" in ts.load("out.tif").notes[-1]


def test_ctrl_c_while_writing_leaves_no_file(folder, monkeypatch):
    def interrupted(path, *_):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr("napari_turbsub.saving.images.write_tiff", interrupted)
    assert main(["restore", "a.npy", "-o", "out.tif"]) == 130
    assert [path.name for path in folder.iterdir()] == ["a.npy"]


def test_a_name_cannot_break_the_summary_line():
    assert terminal.printable("a\nb\x1b[2J é") == "a\\nb\\x1b[2J é"


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_view_without_a_display_says_so(monkeypatch, capsys):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    assert main(["view", "a.npy"]) == 1
    assert "display" in capsys.readouterr().err


def test_a_failed_input_leaves_none_of_its_files(folder):
    np.save("floats.npy", recording().frames)
    assert main(["restore", "floats.npy", "-o", "out/a.tif", "--save-frames", "ser"]) == 1
    assert list((folder / "out").iterdir()) == []


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_a_real_ctrl_c_ends_a_batch_without_a_traceback(folder):
    command = [sys.executable, "-m", "napari_turbsub", "restore", *["a.npy"] * 300, "-qo", "out"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        run.stdout.readline()
        run.send_signal(signal.SIGINT)
        errors = run.communicate(timeout=60)[1]
    assert (run.returncode, errors) == (130, "turbsub: interrupted\n")
    assert all(ts.load(path).image.shape == (96, 96) for path in (folder / "out").iterdir())


def test_a_steady_video_takes_the_flags_of_sharpening(folder):
    ts.save_frames(STACK, "in.tif")
    flags = ["--sharpen-blur", "1.5", "--sharpen-fine", "1", "--float"]
    assert main(["video", "in.tif", "-o", "out.tif", *flags]) == 0
    video = ts.restore_video(STACK)
    expected = ts.sharpen(video, 1.5, blur=video.blur, fine=1)[3]
    np.testing.assert_array_equal(ts.open_stack("out.tif")[3], expected)
    assert np.abs(expected - video[3]).mean() > 1


def test_a_steady_video_keeps_the_recordings_type_and_rate(folder, capsys):
    ts.save_frames(STACK[:12], "in.ser", frame_rate=40)
    expected = np.asarray(ts.restore_video(STACK, frame_range=(2, 12)))
    for name, tolerance in (("out/v.mp4", 1.5), ("out/v.tif", 0.26)):
        assert main(["video", "in.ser", "-o", name, "--frame-range", "2", "12"]) == 0
        video = ts.open_stack(name)
        assert (video.shape, video.dtype) == (expected.shape, np.uint8)
        assert video.scale[0] == pytest.approx(1 / 40)
        assert np.abs(video[:] - expected).mean() < tolerance
    assert capsys.readouterr().out.startswith("in.ser: 10 frames in ")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a.npy -o v.avi", "ending"),
        ("gone.ser -o v.mp4", "does not exist"),
        ("a.npy -o v.mp4 --planes 2", "planes"),
        ("a.npy -o v.mp4 --frame-rate 0", "frame_rate"),
    ],
)
def test_a_video_that_cannot_be_written_says_why(line, cause, folder, capsys):
    assert main(["video", *line.split()]) == 1
    assert cause in capsys.readouterr().err
    assert [path.name for path in folder.iterdir()] == ["a.npy"]


def test_the_corrected_movies_are_saved_in_the_same_step(folder, capsys):
    line = "restore a.npy -o p.tif --frame-range 0 8 --save-registered zarr --save-stabilized ser"
    assert main(line.split()) == 0
    for name, registered in (("p_registered.zarr", True), ("p_stabilized.ser", False)):
        movie = np.asarray(ts.aligned_frames(STACK, ts.load("p.tif"), registered=registered))
        np.testing.assert_array_equal(ts.open_stack(name), movie.round().clip(0, 255))
    assert main([*line.replace("p.tif", "q.tif").split(), "--window", "4"]) == 1
    assert "Leave --window out" in capsys.readouterr().err


def test_wildcards_that_the_shell_has_left_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "[night]").mkdir()
    for name in "ab":
        np.save(f"[night]/{name}.npy", recording().frames[:5, :24, :24])
    assert main(["restore", "[night]/*.npy", "-o", "out", "--no-register", "-q"]) == 0
    assert sorted(one.stem for one in (tmp_path / "out").iterdir()) == ["a_restored", "b_restored"]
    assert main(["restore", "*.ser", "-o", "out"]) == 1
