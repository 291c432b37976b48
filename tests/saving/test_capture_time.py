"""The capture's time reaches the record and FITS's cards."""

import json
import struct
from datetime import UTC, datetime, timedelta

import av
import numpy as np
import pytest
from astropy.io import fits
from helpers import recording

import napari_turbsub as ts

FRAMES = np.uint8(255 * recording().frames[:5, :32, :32])
START = datetime(2023, 11, 3, 22, 15, 30, tzinfo=UTC)
TICKS = 638_346_465_300_000_000  # of 100 ns since the year 1, as .NET gives them for START


def write_ser(path, header_time=0, trailer=()):
    numbers = struct.pack("<7i", 0, 0, 0, 32, 32, 8, 5)
    times = struct.pack("<2q", header_time and header_time + 3600 * 10**7, header_time)
    body = FRAMES.tobytes() + np.array(trailer, "<i8").tobytes()
    path.write_bytes(b"LUCAM-RECORDER" + numbers + bytes(120) + times + body)
    return ts.open_stack(path)


def test_a_sers_times_reach_the_record_and_the_cards(tmp_path):
    stack = write_ser(tmp_path / "a.ser", TICKS, TICKS + 10**8 * np.arange(5))
    result = ts.steer(stack, ts.restore(stack, frame_range=(2, 5)), keep=2)
    record = json.loads(ts.save(result, tmp_path / "a.json").read_text())
    assert record["origin"]["captured"]["start"] == "2023-11-03T22:15:50+00:00"
    header = fits.getheader(
        ts.save(ts.load(ts.save(result, tmp_path / "a.tif")), tmp_path / "a.fits")
    )
    cards = [header[f"DATE-{name}"][11:] for name in ("BEG", "OBS", "END")]
    assert cards == ["22:15:50.000", "22:16:00.000", "22:16:10.000"]


def test_a_ser_with_no_trailer_gives_its_headers_time_in_utc(tmp_path):
    assert write_ser(tmp_path / "a.ser", TICKS).captured == (START, START)


def test_no_time_is_made_up(tmp_path):
    ours = ts.open_stack(ts.save_frames(FRAMES, tmp_path / "b.ser", frame_rate=20))
    assert ours.captured is None
    result = ts.restore(write_ser(tmp_path / "a.ser"))
    assert "DATE-OBS" not in fits.getheader(ts.save(result, tmp_path / "a.fits"))


@pytest.mark.parametrize(
    ("cards", "is_known"),
    [
        ({"DATE-OBS": "2023-11-03T22:15:3{}"}, True),
        ({"DATE-OBS": "2023-11-03", "TIME-OBS": "22:15:3{}"}, True),
        ({"DATE-OBS": "2023-11-03"}, False),
        ({"DATE-OBS": "03/11/23"}, False),
    ],
)
def test_a_folder_of_fits_runs_from_the_first_exposure_to_the_end_of_the_last(
    tmp_path, cards, is_known
):
    for at, frame in enumerate(FRAMES):
        header = {name: text.format(at) for name, text in cards.items()} | {"EXPTIME": 0.5}
        fits.writeto(tmp_path / f"{at}.fits", frame, fits.Header(header))
    expected = (START, START + timedelta(seconds=4.5)) if is_known else None
    assert ts.open_stack(tmp_path).captured == expected


def test_a_video_starts_at_its_creation_time(tmp_path):
    with av.open(tmp_path / "a.mp4", "w") as video:
        video.metadata["creation_time"] = "2023-11-03T22:15:30Z"
        stream = video.add_stream("mpeg4", 2, width=32, height=32)
        for frame in (*(av.VideoFrame.from_ndarray(one, "gray") for one in FRAMES), None):
            video.mux(stream.encode(frame))
    assert ts.open_stack(tmp_path / "a.mp4").captured == (START, START + timedelta(seconds=2))
