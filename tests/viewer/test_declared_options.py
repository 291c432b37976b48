"""An option needs only its declaration to get a control."""

import pytest
from helpers import recording

from napari_turbsub.checks import (
    AxisNumber,
    Bounds,
    Choice,
    FrameNumbers,
    Number,
    Switch,
    WholeNumber,
)
from napari_turbsub.options import OPTIONS, Group, Option, Options

WORDS = Choice({"near": "Near is quick.", "far": "Far is slow."})


@pytest.fixture
def declare(monkeypatch):
    def declare(name, default, kind, group, **details):
        monkeypatch.setitem(OPTIONS, name, Option(default, kind, group, "Some help.", **details))

    return declare


@pytest.fixture
def passed_on(viewer, press, monkeypatch):
    """Press Restore, and return the options that `restore` was called with."""
    viewer.add_image(recording().frames)
    calls = []

    def restore(stack, progress, **options):
        calls.append(options)
        raise ValueError("Far enough.")

    monkeypatch.setattr("napari_turbsub.viewer.widgets.restore.restore", restore)

    def passed_on(widget):
        press(widget)
        return calls.pop()

    return passed_on


@pytest.mark.parametrize(
    "group", [Group.STAGES, Group.PICTURE, Group.PART, Group.AXES, Group.WEIGHTS]
)
def test_a_new_option_of_any_kind_gets_a_control(declare, open_widget, passed_on, group):
    cases = {  # its default, its kind, what the user enters, and what `restore` then gets
        "a_switch": (False, Switch(), True, True),
        "an_open_switch": (None, Switch(), False, False),
        "a_choice": ("far", WORDS, "near", "near"),
        "an_open_choice": (None, WORDS, "far", "far"),
        "a_number": (1.5, Number("X"), "2e3", 2000.0),
        "a_signed_number": (None, Number("X"), "-0.75", -0.75),
        "a_count": (3, WholeNumber(1), " 7 ", 7),
        "an_axis": (None, AxisNumber(), "-1", -1),
        "some_bounds": (None, Bounds(("low", "high")), "2, 9", (2, 9)),
        "some_frames": ((), FrameNumbers(), "4 8,15", (4, 8, 15)),
    }
    for name, (default, kind, _, _) in cases.items():
        declare(name, default, kind, group)
    widget = open_widget("Restore stack")
    form = getattr(widget, group.value.lower()).form
    assert widget.tabs.tabText(widget.tabs.indexOf(form.native)) == group.value
    untouched = passed_on(widget)
    for name, (_, _, entered, _) in cases.items():
        form[name].value = entered
    changed = passed_on(widget)
    for name, (default, _, _, expected) in cases.items():
        assert repr((untouched[name], changed[name])) == repr((default, expected))
        assert form[name].label == name.replace("_", " ")
        assert form[name].tooltip.startswith("Some help.")


def test_a_new_option_of_one_model_is_passed_to_that_model_only(declare, open_widget, passed_on):
    declare("rank", 2, WholeNumber(1), Group.STAGES, model="liris", label="rank r")
    widget = open_widget("Restore stack")
    assert widget.stages.form.rank.label == "rank r"
    assert "rank" not in passed_on(widget)
    widget.model.value = "liris"
    assert passed_on(widget)["rank"] == 2


def test_an_untouched_form_gives_the_defaults_and_a_step_needs_a_window(widget, passed_on):
    widget.part.form.step.value = "3"
    assert Options(**passed_on(widget)) == Options(frame_range=(0, 40))
    widget.part.form.window.value = "8"
    assert Options(**passed_on(widget)) == Options(frame_range=(0, 40), window=8, step=3)


def test_the_declaration_refuses_a_value_out_of_range(viewer, widget, press):
    viewer.add_image(recording().frames)
    widget.weights.form.size_weight.value = "-0.5"
    press(widget)
    assert "size_weight must be a finite number of 0 or more" in widget.task.message.value
