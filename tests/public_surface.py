"""Describe the public surface as plain data. Run it to print the description as JSON."""

import inspect
import json
from argparse import _SubParsersAction

import numpy as np
from npe2 import PluginManifest

import napari_turbsub as ts
from napari_turbsub.cli.arguments import parser
from napari_turbsub.result import to_record


def signatures():
    public = {name: getattr(ts, name) for name in ts.__all__ if name != "baselines"}
    public |= {f"baselines.{name}": getattr(ts.baselines, name) for name in ts.baselines.__all__}
    described = {}
    for name, function in public.items():
        described[name] = {}
        for place, one in enumerate(inspect.signature(function).parameters.values()):
            if one.name.startswith("_"):
                continue
            default = "required" if one.default is one.empty else repr(one.default)
            how = f"at {place}" if one.kind is one.POSITIONAL_OR_KEYWORD else one.kind.name.lower()
            described[name][one.name] = f"{how}, {default}"
    return described


def flags():
    (commands,) = (one for one in parser()._actions if isinstance(one, _SubParsersAction))
    return {
        name: {
            flag: {
                "takes": f"nargs {action.nargs}, default {action.default!r}",
                **{f"choice {choice}": "" for choice in action.choices or ()},
            }
            for action in command._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, command in commands.choices.items()
    }


def contributions():
    offered = PluginManifest.from_distribution("napari-turbsub").contributions
    return {
        "widgets": {widget.display_name: widget.command for widget in offered.widgets},
        "samples": {sample.key: sample.display_name for sample in offered.sample_data},
        "patterns": {p: one.command for one in offered.readers for p in one.filename_patterns},
    }


def records():
    frames = ts.simulate(np.eye(24), n_frames=8).frames
    results = {
        "restore": ts.restore(frames),
        "restore, tviris": ts.restore(frames, "tviris"),
        "a window": ts.restore(frames, window=4).parts[0],
        **{model.__name__: model(frames) for model in (ts.iris, ts.liris, ts.tviris, ts.solve)},
    }
    described = {}
    for name, result in results.items():
        record = to_record(result, "")
        keys = {key: type(value).__name__ for key, value in record.items()}
        described[name] = keys | {
            key: dict.fromkeys(record[key], "") for key in ("parameters", "scores")
        }
    return described


def surface():
    return {
        "signatures": signatures(),
        "flags": flags(),
        "contributions": contributions(),
        "records": records(),
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
