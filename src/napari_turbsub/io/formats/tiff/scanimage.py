"""ScanImage's TIFFs, whose pages take channels and planes in turn."""

import re
from math import inf

from napari_turbsub.io.reading.axes import Interleaving, Step, stated_steps

from .file import Directory, TiffPages
from .reader import Series

# Settings are lines such as "SI.hFastZ.enable = true". Each version has moved or renamed them, so
# they are found by how their names end, the newest first.
_SETTING = re.compile(r"^(?:SI\.|scanimage\.|state\.)([\w.]+) ?= ?(.*)$", re.MULTILINE)
_CHANNEL_LIST = (".channelSave", ".channelsSave")
_CHANNEL_COUNT = (".numberOfChannelsSave",)
_STACK_IS_ON = (".hStackManager.enable",)
_PLANES = (".actualNumSlices", ".numSlices", ".stackNumSlices", ".numberOfZSlices")
_FAST = (".hFastZ.enable", ".fastZEnable")
_FRAMES_PER_PLANE = (".framesPerSlice", ".acqNumFrames", ".numberOfFrames")
_AVERAGED = (".logAverageFactor", ".acqNumAveragedFrames", ".numAvgFramesSave")
_PER_VOLUME = (".numFramesPerVolumeWithFlyback", ".hFastZ.numFramesPerVolume")
_DISCARDS = (".discardFlybackFrames", ".fastZDiscardFlybackFrames")
_DISCARDED = (".numDiscardFlybackFrames", ".fastZNumDiscardFrames")
_PLANE_STEP = (".actualStackZStepSize", ".stackZStepSize", ".zStepSize")
_FRAME_RATE = (".scanFrameRate", ".acq.frameRate")


class _Settings:
    def __init__(self, text: str) -> None:
        lines = text.replace("\r", "\n")
        self.values = {f".{name}": value for name, value in _SETTING.findall(lines)}

    def numbers(self, endings: tuple[str, ...]) -> list[float]:
        for ending in endings:
            for name, value in self.values.items():
                if name.endswith(ending):
                    text = value.lower().replace("true", "1").replace("false", "0")
                    if found := re.findall(r"inf|-?\d+\.?\d*(?:e[-+]?\d+)?", text):
                        return [float(one) for one in found]
        return []

    def number(self, endings: tuple[str, ...], default: float) -> float:
        return next(iter(self.numbers(endings)), default)

    def count(self, endings: tuple[str, ...], default: int = 1) -> int:
        number = self.number(endings, default)
        return default if number == inf else int(number)


def series_of(file: TiffPages, first: Directory) -> list[Series]:
    """Empty if it is not ScanImage's."""
    settings = _Settings(f"{first.description}\n{first.software}")
    if not settings.values:
        return []
    turns = _interleaving(settings)
    steps = {"Z": Step.stated(settings.number(_PLANE_STEP, 0), "µm")}
    if (rate := settings.number(_FRAME_RATE, 0)) and turns.frames_per_plane == 1:
        frames = (turns.planes + turns.flyback) * max(settings.count(_AVERAGED), 1)
        steps["T"] = Step.stated(frames / rate, "s")
    count = len(file)
    return [
        Series(
            file.path,
            "T",
            (count,),
            first,
            file.page,
            count,
            calibration=stated_steps(steps),
            interleaving=turns,
        )
    ]


def _interleaving(settings: _Settings) -> Interleaving:
    channels = max(len(settings.numbers(_CHANNEL_LIST)) or settings.count(_CHANNEL_COUNT), 1)
    planes = settings.count(_PLANES) if settings.count(_STACK_IS_ON) else 1
    if planes < 2:
        return Interleaving(channels=channels)
    averaged = max(settings.count(_AVERAGED), 1)
    each = max(settings.count(_FRAMES_PER_PLANE) // averaged, 1)
    if not settings.count(_FAST, 0):
        return Interleaving(planes, channels, frames_per_plane=each)
    # With a fast focus, the older versions' number of frames is not for each plane.
    each = each if settings.numbers(_FRAMES_PER_PLANE[:1]) else 1
    discarded = settings.count(_DISCARDED) if settings.count(_DISCARDS, 0) else 0
    per_volume = settings.count(_PER_VOLUME, 0) // averaged
    each = each if planes * each <= per_volume or not per_volume else 1
    flyback = max(per_volume - planes * each, 0) if per_volume else discarded
    return Interleaving(planes, channels, frames_per_plane=each, flyback=flyback)
