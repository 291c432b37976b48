"""What acquisition programs write beside their frames."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from napari_turbsub.io.reading.axes import Step, stated_steps

_HEAD_BYTES = 2**17  # the settings come first, and a record of every frame after them
_NUMBER = r"([-+]?[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?)"


@dataclass(frozen=True)
class Sidecar:
    calibration: dict[str, Step] = field(default_factory=dict)
    cycles_are_volumes: bool = False  # so a file's last number is its plane, not its time


def sidecar_in(folder: Path) -> Sidecar:
    """Micro-Manager's metadata.txt, or the XML file of Prairie View."""
    for path in [*folder.glob("*metadata.txt"), *folder.glob("*.xml")]:
        text = _head(path)
        if "<PVScan" in text:
            return _prairie(text)
        if '"Summary"' in text:
            return _micro_manager(text)
    return Sidecar()


def _head(path: Path) -> str:
    """Its ASCII, which is all that we look for, whatever the encoding."""
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES).replace(b"\0", b"").decode("ascii", "ignore")
    except OSError:
        return ""


def _step(before: str, text: str, unit: str) -> Step | None:
    found = re.search(before + _NUMBER, text)
    return Step.stated(found[1].replace(",", "."), unit) if found else None


def _micro_manager(text: str) -> Sidecar:
    def setting(key: str, unit: str) -> Step | None:
        return _step(rf'"{key}"\s*:\s*"?', text, unit)

    pixel = setting("PixelSize_?[uU]m", "µm")
    steps = {"T": setting("Interval_ms", "ms"), "Z": setting("z-step_um", "µm")}
    return Sidecar(stated_steps(steps | {"Y": pixel, "X": pixel}))


def _prairie(text: str) -> Sidecar:
    sizes = text.partition("micronsPerPixel")[2].partition("</PVStateValue>")[0]
    steps = {one: _step(rf'"{one}Axis"\s+value="', sizes, "µm") for one in "ZYX"}
    volumes = re.search(r'<Sequence[^>]*type="[^"]*ZSeries', text)
    return Sidecar(stated_steps(steps), bool(volumes))
