"""What acquisition programs write beside their frames."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from napari_turbsub.io.reading.axes import Step, stated_steps
from napari_turbsub.io.reading.timing import as_kept, step_of_places

_HEAD_BYTES = 2**17  # the settings come first, and a record of every frame after them
_RECORD_BYTES = 2**25  # some thousands of frames, which show whether the interval was kept
# The keys of a picture's record in Micro-Manager 1 and 2, and those of a frame's first picture.
_RECORD = re.compile(r'"((?:FrameKey|Metadata)-[^"]*)"\s*:')
_FIRST_OF_FRAME = re.compile(r"FrameKey-(\d{1,9})-0-0|.*channel0+_.*time(\d{1,9})_z0+\.tif")
_NUMBER = r"([-+]?[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?)"


@dataclass(frozen=True)
class Sidecar:
    calibration: dict[str, Step] = field(default_factory=dict)
    cycles_are_volumes: bool = False  # so a file's last number is its plane, not its time


def sidecar_in(folder: Path) -> Sidecar:
    """Micro-Manager's metadata.txt, or the XML file of Prairie View."""
    for path in [*folder.glob("*metadata.txt"), *folder.glob("*.xml")]:
        text = _head(path, _HEAD_BYTES)
        if "<PVScan" in text:
            return _prairie(text)
        if '"Summary"' in text:
            return _micro_manager(_head(path, _RECORD_BYTES))
    return Sidecar()


def _head(path: Path, size: int) -> str:
    """Its ASCII, which is all that we look for, whatever the encoding."""
    try:
        with path.open("rb") as file:
            return file.read(size).replace(b"\0", b"").decode("ascii", "ignore")
    except OSError:
        return ""


def _step(before: str, text: str, unit: str) -> Step | None:
    found = re.search(before + _NUMBER, text)
    return Step.stated(found[1].replace(",", "."), unit) if found else None


def _micro_manager(text: str) -> Sidecar:
    def setting(key: str, unit: str) -> Step | None:
        return _step(rf'"{key}"\s*:\s*"?', text, unit)

    pixel = setting("PixelSize_?[uU]m", "µm")
    steps = {
        "T": as_kept(setting("Interval_ms", "ms"), _elapsed(text)),
        "Z": setting("z-step_um", "µm"),
    }
    return Sidecar(stated_steps(steps | {"Y": pixel, "X": pixel}))


def _elapsed(text: str) -> Step | None:
    times = {}
    parts = _RECORD.split(text)
    for key, record in zip(parts[1::2], parts[2::2]):
        frame = _FIRST_OF_FRAME.fullmatch(key)
        # A number that the end of the text has cut short does not count.
        if frame and (time := re.search(rf'"ElapsedTime-ms"\s*:\s*"?{_NUMBER}[^\d.]', record)):
            times[int(frame[1] or frame[2])] = float(time[1].replace(",", "."))
    return step_of_places([times[frame] for frame in sorted(times)], "ms")


def _prairie(text: str) -> Sidecar:
    sizes = text.partition("micronsPerPixel")[2].partition("</PVStateValue>")[0]
    steps = {one: _step(rf'"{one}Axis"\s+value="', sizes, "µm") for one in "ZYX"}
    volumes = re.search(r'<Sequence[^>]*type="[^"]*ZSeries', text)
    return Sidecar(stated_steps(steps), bool(volumes))
