"""What each entry of the inspector needs. Each check says what is lacking, or gives None."""

from collections.abc import Callable

from napari.components import ViewerModel
from napari.layers import Image

from napari_turbsub.pipeline.recording_motion import movement_in
from napari_turbsub.viewer.layers.links import RECORD, LayerLink, Role
from napari_turbsub.viewer.layers.runs import Run

Need = Callable[[Run], str | None]


def source(run: Run) -> str | None:
    return None if run.all_sources_open else "This needs the stack that the result came from."


def picture(run: Run) -> str | None:
    is_there = run.result.image is not None and run.layers(Role.RESTORED)
    return None if is_there else "This needs the restored layer."


def kept_frames(run: Run) -> str | None:
    return None if run.layers(Role.SUBSAMPLED) else "This needs the subsampled layer."


def both(run: Run) -> str | None:
    return source(run) or picture(run)


def whole_run(run: Run) -> str | None:
    is_whole = "chosen" in run.result.scores
    return both(run) or (None if is_whole else "This needs more than a model's result.")


def one_view(run: Run) -> str | None:
    is_mosaic = run.result.parameters.get("edges") == "expand"
    return whole_run(run) or ("A mosaic has no maps." if is_mosaic else None)


def one_geometry(run: Run) -> str | None:
    has_windows = run.result.parameters.get("window")
    return whole_run(run) or ("Each window has its own geometry." if has_windows else None)


def motion(run: Run) -> str | None:
    """A result from a file has its warp measured again."""
    movement = movement_in(run.result)
    return None if movement is not None and not movement.lacks_warp else whole_run(run)


def movie(run: Run) -> str | None:
    return source(run) or motion(run)


def other_results(run: Run) -> str | None:
    layers = restored_pictures(run.viewer)
    if len(layers) < 2 or len({layer.rgb for layer in layers}) > 1:
        return "This needs two or more restored pictures, all grey or all in colour."
    return None


def restored_pictures(viewer: ViewerModel) -> list[Image]:
    results = (layer for layer in viewer.layers if RECORD in layer.metadata and layer.ndim == 2)
    return [layer for layer in results if LayerLink.of(layer).role is Role.RESTORED]
