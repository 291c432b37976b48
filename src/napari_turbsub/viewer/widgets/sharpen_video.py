"""What the Sharpen widget does with a steady video, whose frames stay lazy."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from napari.components import ViewerModel
from napari.layers import Image

from napari_turbsub.finishing.blur import Blur
from napari_turbsub.finishing.sharpening import Settings
from napari_turbsub.progress import Progress
from napari_turbsub.video.array import Video, measure_blur
from napari_turbsub.viewer.layers.geometry import appearance, leave_grid, same_placement
from napari_turbsub.viewer.layers.links import VIDEO, derived_from
from napari_turbsub.viewer.playback import Playback, playing_layer


class SharpVideo(NamedTuple):
    video: Video
    settings: Settings
    notes: list[str]


def sharpened_video(video: Video, asked: Settings, progress: Progress) -> SharpVideo:
    measure_blur(video, progress)
    sigma = Blur.from_mapping(video.blur).sigma if asked.sigma is None else asked.sigma
    sharp = video.sharpened(replace(asked, blur=video.blur))
    return SharpVideo(
        sharp, replace(asked, blur=video.blur, sigma=sigma), list(map(str, sharp.notes))
    )


def shown_video(
    viewer: ViewerModel,
    layer: Image,
    preview: Image | None,
    sharp: SharpVideo,
    record: Mapping[str, object],
) -> Image:
    """In the `preview` layer, or in a new one if that has gone."""
    about = layer.metadata.get(VIDEO, {}) | {"notes": sharp.notes}
    metadata = {VIDEO: about, **record, **derived_from(layer)}
    if preview is None or preview not in viewer.layers:
        leave_grid(viewer)
        data = Playback(sharp.video, layer.data.recording, layer.data.channel)
        looks = appearance(layer) | same_placement(layer)
        preview = playing_layer(data, name=f"{layer.name} sharpened", metadata=metadata, **looks)
        viewer.add_layer(preview)
    preview.data.play(sharp.video)
    preview.metadata, preview.visible = metadata, True
    layer.visible = False  # or its frames would be computed too
    return preview
