"""What the Restore widget is to make."""

from enum import StrEnum

from magicgui.widgets import ComboBox

from napari_turbsub.viewer.controls.basic import explained_choices


class Make(StrEnum):
    PICTURE = "one picture"
    TIME_LAPSE = "time-lapse"
    VIDEO = "video"
    MOVIE = "corrected movie"


_ADVICE = {
    Make.PICTURE: "One picture: the best picture of a scene that holds still.",
    Make.TIME_LAPSE: "Time-lapse: a picture for each window of frames, if things change slowly.",
    Make.VIDEO: "Video: a steady frame for every frame, if things move.",
    Make.MOVIE: "Corrected movie: every frame as recorded, with the drift undone, for measuring.",
}


def make_choice() -> ComboBox:
    return explained_choices(
        "make", {make.value: (make.value, why) for make, why in _ADVICE.items()}
    )
