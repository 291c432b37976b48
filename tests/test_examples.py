import re
import runpy
from pathlib import Path

import imageio.v3 as iio

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_scripted_session(capsys):
    runpy.run_path(EXAMPLES / "scripted_session.py")
    before, after = map(float, re.findall(r"([\d.]+) dB", capsys.readouterr().out))
    assert after > before + 3


def test_demo_without_a_display_writes_a_picture(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("napari_turbsub.viewer.display.has_display", lambda: False)
    monkeypatch.chdir(tmp_path)
    runpy.run_path(EXAMPLES / "demo.py")
    assert str(tmp_path / "demo.png") in capsys.readouterr().out
    assert iio.imread(tmp_path / "demo.png").shape == (320, 640)
