"""Every option of a run, declared once.

The checks, the record, the docstring of `restore`, the command's flags and the widget's controls
all come from the fields of `Options`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import Enum
from pathlib import PurePath
from typing import Any, Self, TypeVar

from .checks import (
    AxisNumber,
    Bounds,
    Choice,
    CountOrShare,
    Factor,
    FrameNumbers,
    Kind,
    Number,
    Pictures,
    Switch,
    WholeNumber,
)

T = TypeVar("T")
_MOST_LISTED = 4  # numbers


class Group(Enum):
    """A tab of the widget, and a heading in the command's help."""

    MODEL = "Model"
    STAGES = "Stages"
    PICTURE = "Picture"
    STEERING = "Steering"
    PART = "Part"
    AXES = "Axes"
    WEIGHTS = "Weights"


@dataclass(frozen=True)
class Option:
    default: object
    kind: Kind
    group: Group
    help: str
    label: str | None = None  # in the widget, if not the option's name
    unset: str = "automatic"  # what a default of None means
    model: str | None = None  # the only model that takes it

    def checked(self, name: str, value: object) -> object:
        return None if value is None and self.default is None else self.kind.checked(name, value)


def _option(default: T, kind: Kind, group: Group, help: str, **details: str) -> T:
    return field(default=default, metadata={Option: Option(default, kind, group, help, **details)})


@dataclass(frozen=True)
class Options:
    """The checked options of `restore`, in the order that the record lists them."""

    model: str = _option(
        "iris",
        Choice(
            {
                "iris": "IRIS (image restoring and image subsampling) suits most recordings, and "
                "is the fastest.",
                "liris": "LIRIS (low-rank IRIS) is for severe turbulence with few mild frames. It "
                "is slower.",
                "tviris": "TVIRIS (total variation IRIS) is for noisy frames. It also denoises the "
                "picture.",
            }
        ),
        Group.MODEL,
        "What chooses the frames, and makes the final picture of them.",
    )
    stabilize: bool = _option(True, Switch(), Group.STAGES, "Take drift and shake out.")
    register: bool = _option(
        True,
        Switch(),
        Group.STAGES,
        "Undo each frame's warp, and favour the frames that are locally sharp.",
    )
    transform: str | None = _option(
        None,
        Choice(
            {
                "shift": "With shift, a frame only moves as a whole.",
                "rigid": "With rigid, it also turns.",
                "affine": "With affine, it also grows, shrinks and leans.",
                "warp": "With warp, it also bends.",
            }
        ),
        Group.STAGES,
        "The most motion that may be undone. It is then tried, however faint it seems.",
        label="motion",
        unset="measure it",
    )
    whole_recording: bool | None = _option(
        None,
        Switch(on="all frames", off="the calm frames"),
        Group.STAGES,
        "Fuse every usable frame, as a scene under water needs.",
        label="fuse",
        unset="find out",
    )
    hot_pixels: bool | None = _option(
        None,
        Switch(on="repair", off="leave"),
        Group.STAGES,
        "Replace single pixels that stand out in every frame. In a scene that holds still, "
        "they cannot be told from stars or beads.",
        unset="find out",
    )
    level: bool | None = _option(
        None,
        Switch(on="level", off="leave"),
        Group.STAGES,
        "Bring the frames to one brightness, against flicker and bleaching.",
        label="brightness",
        unset="find out",
    )
    scan_offset: float | None = _option(
        None,
        Number("PIXELS", most=100, signed=True),
        Group.STAGES,
        "How far the odd rows of a two-way scan lie to the right of the even ones. 0 is off.",
        unset="measure it",
    )
    dark: object = _option(
        None,
        Pictures(),
        Group.PICTURE,
        "Frames taken with the lens covered, or their mean. It is subtracted from every frame.",
        unset="none",
    )
    flat: object = _option(
        None,
        Pictures(),
        Group.PICTURE,
        "Frames of an evenly lit field, or their mean. It undoes vignetting and dust.",
        unset="none",
    )
    upscale: float = _option(
        1,
        Factor(most=4),
        Group.PICTURE,
        "Fuse on a grid this many times finer, such as 1.5, 2 or 3. It pays where the pixels are "
        "coarser than the image.",
    )
    edges: str | None = _option(
        None,
        Choice(
            {
                "crop": "With crop, it holds what all frames show.",
                "expand": "With expand, it is a mosaic of what any frame shows.",
            }
        ),
        Group.PICTURE,
        "How much of a drifting scene the picture holds.",
        unset="one frame's view",
    )
    align_colors: bool | None = _option(
        None,
        Switch(on="align", off="leave"),
        Group.PICTURE,
        "Bring red and blue onto green, where the air has spread them as a prism does.",
        label="colours",
        unset="find out",
    )
    sharpen: bool = _option(
        False,
        Switch(),
        Group.PICTURE,
        "Undo the blur that the seeing leaves. It alters intensities.",
    )
    quality_weight: float | None = _option(
        None,
        Number("LAMBDA"),
        Group.WEIGHTS,
        "Raise it to prefer sharp frames to undistorted ones.",
        label="sharpness λ",
    )
    size_weight: float | None = _option(
        None, Number("TAU"), Group.WEIGHTS, "Raise it to keep more frames.", label="size τ"
    )
    size_decay: float | None = _option(
        None,
        Number("RHO", positive=True),
        Group.WEIGHTS,
        "Lower it to keep rewarding large subsets.",
        label="decay ρ",
    )
    presmooth: float = _option(
        1.0,
        Number("SIGMA", most=100),
        Group.WEIGHTS,
        "Pixels of blur for scoring only, so that noise does not pass for sharpness. "
        "0 is the algorithm as published.",
    )
    data_range: float | None = _option(
        None,
        Number("VALUE", positive=True),
        Group.WEIGHTS,
        "The intensity that the weights take as 1.",
        unset="the dtype's maximum",
    )
    tv_weight: float | None = _option(
        None,
        Number("MU"),
        Group.WEIGHTS,
        "Raise it to smooth more.",
        label="smoothing μ",
        model="tviris",
    )
    tv: str = _option(
        "isotropic",
        Choice(
            {
                "isotropic": "Isotropic treats all directions alike.",
                "anisotropic": "Anisotropic favours horizontal and vertical edges, as in text.",
            }
        ),
        Group.WEIGHTS,
        "The kind of total variation.",
        label="TV",
        model="tviris",
    )
    keep: float | None = _option(
        None,
        CountOrShare(),
        Group.STEERING,
        "How many frames to use, best first, in each plane and window: a number, or a share such "
        "as 10%. No other frame then adds to the picture.",
    )
    include: tuple[int, ...] = _option(
        (), FrameNumbers(), Group.STEERING, "Frames to force in, even spoiled ones."
    )
    exclude: tuple[int, ...] = _option((), FrameNumbers(), Group.STEERING, "Frames to force out.")
    time_axis: int = _option(0, AxisNumber(), Group.AXES, "The axis along which the frames lie.")
    channel_axis: int | None = _option(
        None,
        AxisNumber(),
        Group.AXES,
        "Channels share one selection and registration. Other axes are restored apart.",
        unset="as the file or the shape says",
    )
    guide_channel: int | None = _option(
        None,
        WholeNumber(0),
        Group.AXES,
        "The channel to select and register by.",
        unset="the mean of all",
    )
    frame_range: tuple[int, ...] | None = _option(
        None,
        Bounds(("start", "stop")),
        Group.PART,
        "Use these frames only. The stop is left out, and frames keep their numbers.",
        unset="all frames",
    )
    region: tuple[int, ...] | None = _option(
        None,
        Bounds(("top", "left", "bottom", "right")),
        Group.PART,
        "Restore these pixels only. The bottom and right are left out.",
        unset="whole frame",
    )
    window: int | None = _option(
        None,
        WholeNumber(2),
        Group.PART,
        "Restore every run of this many frames, for a steady time-lapse.",
        unset="off",
    )
    step: int | None = _option(
        None, WholeNumber(1), Group.PART, "Frames between windows.", unset="half a window"
    )

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            object.__setattr__(self, name, option.checked(name, getattr(self, name)))
            if not self._takes(option) and getattr(self, name) != option.default:
                raise ValueError(
                    f'{name} is an option of model="{option.model}", not of "{self.model}".'
                )

    def _takes(self, option: Option) -> bool:
        return option.model in (None, self.model)

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any]) -> Self:
        """From `Result.parameters`. An option that those do not name has its default."""
        return cls(**{name: parameters[name] for name in OPTIONS if name in parameters})

    def parameters(self, *, without: tuple[Group, ...] = ()) -> dict[str, Any]:
        """For `Result.parameters`, as JSON would give them back."""
        return {
            name: list(value) if isinstance(value := getattr(self, name), tuple) else value
            for name, option in OPTIONS.items()
            if self._takes(option) and option.group not in without
        }


OPTIONS: dict[str, Option] = {one.name: one.metadata[Option] for one in fields(Options)}
# Those that `restore_video` takes too.
VIDEO_OPTIONS = (
    *("stabilize", "sharpen", "hot_pixels", "scan_offset", "dark", "flat", "frame_range", "region"),
    *("time_axis", "channel_axis", "guide_channel"),
)


# Those that `estimate_motion` takes too.
MOTION_OPTIONS = ("transform", "region", "time_axis", "channel_axis", "guide_channel")


def options_in(group: Group) -> dict[str, Option]:
    return {name: option for name, option in OPTIONS.items() if option.group is group}


def not_at_default(values: Mapping[str, Any]) -> tuple[str, ...]:
    """The options worth naming. Where the channels lie is a fact of the stack, and no choice."""

    def is_default(value: Any, default: object) -> bool:
        if isinstance(value, list | tuple):
            return not value
        return value is None if default is None else bool(value == default)

    return tuple(
        name
        for name, option in OPTIONS.items()
        if name in values
        and name != "channel_axis"
        and not is_default(values[name], option.default)
    )


def in_words(name: str, value: Any) -> str:
    """Such as "register off", or "keep 10%"."""
    option = OPTIONS[name]
    match option.kind:
        case Switch(on, off):
            shown = on if value else off
        case Pictures():
            shown = PurePath(value).name if isinstance(value, str | PurePath) else "given"
        case CountOrShare() if isinstance(value, float):
            shown = f"{100 * value:g}%"
        case Bounds() | FrameNumbers() if isinstance(value, list | tuple):
            more = ["…"] * (len(value) > _MOST_LISTED)
            shown = f"({', '.join([*map(str, value[:_MOST_LISTED]), *more])})"
        case _:
            shown = f"{value:g}" if isinstance(value, float) else getattr(value, "name", value)
    joint = ": " if isinstance(option.kind, Switch) and option.default is None else " "
    return f"{option.label or name.replace('_', ' ')}{joint}{shown}"


def explained(option: Option) -> str:
    """The option's help, with its choices and what happens if it is not given."""
    sentences = [option.help]
    if isinstance(option.kind, Choice):
        sentences += option.kind.advice.values()
    if option.model:
        sentences.append(f"For {option.model} only.")
    default = option.default
    if isinstance(default, bool):
        default = "on" if default else "off"
    if default != ():
        sentences.append(f"Default: {option.unset if default is None else default}.")
    return " ".join(sentences)
