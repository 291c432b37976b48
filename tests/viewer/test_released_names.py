"""Scripts reach controls and metadata by these names. Additions are free."""

from operator import attrgetter

import pytest
from helpers import picture, recording

CONTROLS = {  # widget → container → its controls, in order
    "Restore stack": {
        "choices": ["layer", "model"],
        "stages.form": ["stabilize", "register", "whole_recording"],
        "part.form": ["first", "last", "region", "window", "step"],
        "axes.form": ["time_axis", "channel_axis", "guide_channel", "channels"],
        "weights.form": [
            *("quality_weight", "size_weight", "size_decay", "presmooth", "tv_weight", "tv")
        ],
    },
    "Sharpen": {"choices": ["layer", "sigma", "amount", "damping"]},
    "Compare methods": {"choices": ["layer", "truth"]},
    "Simulate turbulence": {"choices": ["layer", "recipe", "seed"]},
}


@pytest.mark.parametrize("title", CONTROLS)
def test_the_controls_keep_their_names_and_order(open_widget, title):
    widget = open_widget(title)
    for container, released in CONTROLS[title].items():
        names = [control.name for control in attrgetter(container)(widget)]
        assert [name for name in names if name in released] == released
    for name in CONTROLS[title]["choices"]:
        assert getattr(widget, name) is widget.choices[name]
    assert (widget.task.start_button.name, widget.task.cancel_button.name) == ("start", "cancel")


def test_the_tabs_buttons_and_methods_keep_their_names(widget, open_widget):
    def titles(tabs):
        return {tabs.tabText(at) for at in range(tabs.count())}

    assert titles(widget.tabs) >= {"Stages", "Part", "Axes", "Weights"}
    assert titles(widget.inspector.tabs) >= {"Scores", "Energy", "Table", "Notes"}
    assert set(widget.inspector.buttons) >= {"result", "kept", "compare", "more"}
    assert set(widget.inspector.steering.force) >= {"include", "exclude"}
    methods = {"mean", "IRIS", "LIRIS", "TVIRIS", "restore", "centroid", "SGL", "NDL"}
    assert set(open_widget("Compare methods").methods) >= methods


def test_the_layers_keep_their_metadata_keys(viewer, widget, open_widget, press):
    source_ids = [str(viewer.add_image(recording().frames, name="road").unique_id)]
    press(widget)
    press(open_widget("Sharpen"))
    viewer.add_image(picture(32), name="scene")
    press(open_widget("Simulate turbulence"))

    run_id = viewer.layers["road restored"].metadata["turbsub_link"]["run"]
    for role in ("restored", "subsampled"):
        metadata = viewer.layers[f"road {role}"].metadata
        assert metadata["turbsub"]["source"] == "road"
        link = {"run": run_id, "role": role, "channel": 0, "sources": source_ids}
        assert metadata["turbsub_link"].items() >= link.items()
        assert type(metadata["turbsub_link"]["role"]) is str
    sharpened = viewer.layers["road restored sharpened"].metadata
    assert sharpened["turbsub_link"].items() >= {"role": "derived", "sources": source_ids}.items()
    assert set(sharpened["turbsub_sharpen"]) >= {"format", "sigma", "amount", "damping"}
    simulated = viewer.layers["scene road"]
    assert len(simulated.metadata["strength"]) == len(simulated.data)
