"""The "Simulate turbulence" widget."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from magicgui.widgets import ComboBox, SpinBox
from napari.components import ViewerModel
from napari.layers import Image

from napari_turbsub.frames import Sliceable
from napari_turbsub.progress import Progress
from napari_turbsub.simulation import Simulation, simulate
from napari_turbsub.viewer.controls.dock import Dock
from napari_turbsub.viewer.layers.geometry import appearance, picture_placement, with_frames_axis
from napari_turbsub.viewer.layers.stacks import full_data, why_not_a_picture

_RECIPES = [
    ("Road: 30 mild frames of 100", "road"),
    ("Desert: 30 mild frames of 100", "desert"),
    ("Car: 15 mild frames of 80", "car"),
    ("Hot air: no mild frame", "hot_air"),
    ("All mild", "mild"),
    ("Road with noise", "noisy"),
]


class SimulateWidget(Dock):
    wanted_height = 160

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer, "Simulate", why_not_a_picture, "Open a 2D picture.")
        self.recipe = ComboBox(name="recipe", choices=_RECIPES)
        self.seed = SpinBox(name="seed", max=10**6, tooltip="The same seed gives the same stack.")
        self.choices.extend([self.recipe, self.seed])
        self.layers_changed()

    def start_task(self) -> None:
        layer, recipe = self.layer.value, self.recipe.value
        work = partial(_simulate, full_data(layer), layer.contrast_limits, recipe, self.seed.value)
        self.task.start(work, partial(self._add, layer, recipe), [layer])

    def _add(self, layer: Image, recipe: str, simulation: Simulation) -> None:
        self.viewer.add_image(
            simulation.frames,
            name=f"{layer.name} {recipe}",
            metadata={"strength": simulation.strength.tolist()},
            **appearance(layer),
            **with_frames_axis(picture_placement(layer)),
        )


def _simulate(
    picture: Sliceable, limits: Sequence[float], recipe: str, seed: int, progress: Progress
) -> Simulation:
    """The recipes take 0..1; the stack comes back in the layer's units."""
    low, high = limits
    scaled = (np.asarray(picture, float) - low) / (high - low)
    simulation = simulate(scaled, recipe, seed=seed, progress=progress)
    simulation.frames[...] *= high - low
    simulation.frames[...] += low
    return simulation
