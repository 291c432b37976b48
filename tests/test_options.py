"""An option is declared once, and every front end follows the declaration."""

import inspect
import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import picture, recording

import napari_turbsub as ts
from napari_turbsub.cli.arguments import parser
from napari_turbsub.notes import Note, NoteKind, kind_of
from napari_turbsub.options import OPTIONS, VIDEO_OPTIONS


def test_the_signature_of_restore_spells_out_the_declaration():
    parameters = inspect.signature(ts.restore).parameters
    defaults = {n: p.default for n, p in parameters.items() if n not in ("stack", "progress")}
    assert defaults == {name: option.default for name, option in OPTIONS.items()}


@pytest.mark.parametrize("function", [ts.iris, ts.liris, ts.tviris, ts.steer, ts.restore_video])
def test_other_signatures_share_its_defaults(function):
    shared = {n: p for n, p in inspect.signature(function).parameters.items() if n in OPTIONS}
    assert len(shared) >= 3
    assert {n: p.default for n, p in shared.items()} == {n: OPTIONS[n].default for n in shared}


def test_the_video_options_are_those_of_its_signature():
    assert ("stack", *VIDEO_OPTIONS, "progress") == (
        *inspect.signature(ts.restore_video).parameters,
    )


def test_every_option_is_recorded_and_documented():
    assert list(ts.restore(recording().frames[:6], "tviris").parameters) == list(OPTIONS)
    assert [name for name in OPTIONS if f"\n{name}\n" not in ts.restore.__doc__] == []


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_is_checked(name):
    with pytest.raises(ValueError, match=name):
        ts.restore(recording().frames, **{"model": "tviris", name: object()})


def test_an_unknown_option_is_named():
    with pytest.raises(TypeError, match=r"restore\(\).*'colour'"):
        ts.restore(recording().frames, colour=True)


def test_flags_give_the_values_that_restore_takes():
    line = "restore a -o b --no-register --size-weight 2 --include 1 4 --region 0 1 8 9 --window 5"
    given = {k: v for k, v in vars(parser().parse_args(line.split())).items() if k in OPTIONS}
    assert given == {
        "register": False,
        "sharpen": False,
        "size_weight": 2.0,
        "include": [1, 4],
        "region": [0, 1, 8, 9],
        "window": 5,
    }


def test_steering_carries_notes_over_by_kind_and_not_by_wording():
    frames = recording().frames[:8]
    notes = (Note(NoteKind.MODEL, "Reworded."), "My own note on IRIS.")
    result = pickle.loads(pickle.dumps(replace(ts.restore(frames), notes=notes)))
    carried = [note for note in ts.steer(frames, result).notes if note in notes]
    assert [(note, kind_of(note)) for note in carried] == [("Reworded.", NoteKind.MODEL)]


def test_the_models_note_survives_saving_and_steering(tmp_path):
    frames = ts.simulate(picture(16), n_frames=210).frames
    loaded = ts.load(ts.save(ts.restore(frames, "liris"), tmp_path / "a.tif"))
    assert np.sum(["shortlist" in note for note in ts.steer(frames, loaded, keep=3).notes]) == 1
