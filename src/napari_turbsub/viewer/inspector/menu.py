"""The entries of the Save / add menu."""

from typing import Any, NamedTuple

from napari_turbsub.viewer.controls.saving import IMAGE_ENTRIES
from napari_turbsub.viewer.layers.links import ALIGNED_ROLES, MAP_ROLES

from . import actions, needs, saving


class Entry(NamedTuple):
    title: str
    need: needs.Need
    action: tuple[Any, ...]  # a function of the task bar and the run, and its further arguments


MENU = (
    [Entry(one.title, needs.picture, (saving.save_image, one)) for one in IMAGE_ENTRIES],
    [
        *(
            Entry(f"Save {role} movie…", needs.one_geometry, (saving.save_movie, role))
            for role in ALIGNED_ROLES
        ),
        *(
            Entry(one.title, needs.both if one.frames else needs.picture, (saving.save_as, one))
            for one in saving.SAVE_ENTRIES
        ),
        Entry("Save motion…", needs.motion, (saving.save_motion,)),
    ],
    [
        *(
            Entry(f"Add {role} frames", needs.one_geometry, (actions.add_aligned, role))
            for role in ALIGNED_ROLES
        ),
        Entry("Add corrected movie", needs.movie, (actions.add_corrected_movie,)),
        *(
            Entry(f"Add map of {role}", needs.one_view, (actions.add_map, role))
            for role in MAP_ROLES
        ),
        Entry("Line up all results", needs.other_results, (actions.line_up_results,)),
    ],
)
