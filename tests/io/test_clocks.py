"""Frames' own times count for more than the interval that was set, which is 0.25 s here."""

import json
import struct
from xml.etree.ElementTree import SubElement, tostring

import numpy as np
import pytest
import tifffile
import vendor_files
from vendor_files import czi_planes, write_czi, write_lif

from napari_turbsub.io.opening import open_quietly

DATA = np.random.default_rng(0).integers(1, 255, (5, 12, 16), "u1")


def ome(folder, times):
    planes = {"DeltaT": [1000 * time for time in times], "DeltaTUnit": ["ms"] * len(times)}
    stated = {"axes": "TYX", "TimeIncrement": 0.25, "Plane": planes}
    tifffile.imwrite(folder / "a.ome.tif", DATA, metadata=stated)
    return folder / "a.ome.tif"


def czi(folder, times):
    interval = "<Positions><Interval><Increment>0.25</Increment></Interval></Positions>"
    xml = f"<Information><Image><Dimensions><T>{interval}</T></Dimensions></Image></Information>"
    path = write_czi(folder / "a.czi", czi_planes(DATA, "T"), metadata=xml)
    file = bytearray(path.read_bytes())
    entry = struct.pack("<2s10xq20x8s80s", b"A1", len(file), b"CZTIMS", b"TimeStamps")
    stamps = struct.pack("<ii5d", 48, 5, *times)
    file += struct.pack("<16sqqi12x240s", b"ZISRAWATTACH", 304, 304, 48, entry) + stamps
    struct.pack_into("<q", file, 104, len(file))
    path.write_bytes(file + struct.pack("<16sqqi252x", b"ZISRAWATTDIR", 384, 384, 1) + entry)
    return path


def lif(folder, times):
    ticks = [13 * 10**16 + round(time * 1e7) + channel for time in times for channel in (0, 1)]

    def with_stamps(root, **options):
        stamps = SubElement(root.find(".//Image"), "TimeStampList")
        stamps.text = " ".join(f"{tick:x}" for tick in ticks)
        return tostring(root, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(vendor_files, "tostring", with_stamps)
        return write_lif(folder / "a.lif", [("a", "TCYX", np.stack([DATA, DATA], 1))])


def micro_manager(folder, times, key="FrameKey-{}-0-0"):
    records = {"Summary": {"Interval_ms": 250}}
    for number, time in enumerate(times):
        tifffile.imwrite(folder / f"img_{number:09}_GFP_000.tif", DATA[number])
        records[key.format(number)] = {"ElapsedTime-ms": 1000 * time}
    (folder / "metadata.txt").write_text(json.dumps(records))
    return folder


def micro_manager_2(folder, times):
    key = "Metadata-Default/img_channel000_position000_time{:09}_z000.tif"
    return micro_manager(folder, times, key)


@pytest.mark.parametrize("write", [ome, czi, lif, micro_manager, micro_manager_2])
@pytest.mark.parametrize(
    ("times", "step"),
    [([0, 0.251, 0.5, 0.752, 1.001], 0.25), ([0, 2, 4, 6, 8], 2), ([0, 0.25, 0.5, 3, 3.25], None)],
    ids=["kept", "slower", "paused"],
)
def test_the_interval_that_was_kept(tmp_path, write, times, step):
    stack = open_quietly(write(tmp_path, times))
    assert any("unevenly" in note for note in stack.notes) == (step is None)
    seconds = stack.units[0] and stack.scale[0] / {"s": 1, "ms": 1000}[stack.units[0]]
    assert seconds == step
