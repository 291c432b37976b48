import struct
import warnings
import zlib

import numpy as np
import pytest
from PIL import Image, ImageSequence

import napari_turbsub as ts
from napari_turbsub.io.opening import open_quietly
from napari_turbsub.io.reading import cache

RANDOM = np.random.default_rng(0)
PALETTE = RANDOM.integers(0, 256, (32, 3), "u1")
NOISE = RANDOM.integers(1, 32, (6, 20, 28), "u1")
# Only a part changes, so writers store patches.
MOVING = np.repeat(NOISE[:1], 6, axis=0)
for step in range(1, 6):
    MOVING[step, 2 * step :, 3 * step :][:7, :9] = NOISE[step, :7, :9]
COLOUR, GREY = PALETTE[MOVING], 8 * MOVING
SPRITES = np.dstack([COLOUR.reshape(-1, 28, 3), 255 * (MOVING[0] != MOVING).reshape(-1, 28)])
SPRITES = SPRITES.astype("u1").reshape(6, 20, 28, 4)[1:]
KEEP, CLEAR, RESTORE = range(3)  # as PNG numbers them

every_format = pytest.mark.parametrize("ending", ["gif", "png", "webp"])


@pytest.fixture(autouse=True)
def uncached(monkeypatch):
    monkeypatch.setattr(cache, "CACHE_BYTES", 0)


def saved(path, frames, duration=40, **options):
    first, *rest = map(Image.fromarray, frames)
    options = {"lossless": True, "method": 0} | options
    first.save(path, save_all=True, append_images=rest, duration=duration, **options)
    return path


def played(path):
    """By Pillow, on black."""
    with Image.open(path) as image:
        rgba = np.array([frame.convert("RGBA") for frame in ImageSequence.Iterator(image)])
    return np.rint(rgba[..., :3] * (rgba[..., 3:] / 255))


def assert_reads_as(path, expected):
    stack = open_quietly(path)
    assert (stack.shape, stack.notes) == (np.shape(expected), ())
    for index in [*reversed(range(len(stack))), *range(len(stack)), 1, -1]:
        np.testing.assert_array_equal(stack[index], expected[index], f"frame {index}")
    return stack


def write_png(path, patches, colour_type, hidden=False, **more):
    """A patch is its pixels, top, left, disposal and whether it blends. `more` are chunks."""
    serial = iter(range(100))

    def chunk(kind, body):
        if kind in (b"fcTL", b"fdAT"):
            body = next(serial).to_bytes(4) + body
        return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)

    def packed(pixels):
        rows = pixels.astype(pixels.dtype.newbyteorder(">"))
        return zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))

    first = patches[0][0]
    header = struct.pack(">2I2B3x", *first.shape[1::-1], 8 * first.itemsize, colour_type)
    chunks = [(b"IHDR", header), (b"acTL", struct.pack(">2I", len(patches), 0))]
    chunks += [(kind.encode(), body) for kind, body in more.items()]
    chunks += [(b"IDAT", packed(~first))] * hidden
    for number, (pixels, top, left, disposal, blends) in enumerate(patches):
        place = struct.pack(">4I2H2B", *pixels.shape[1::-1], left, top, 1, 25, disposal, blends)
        kind, data = b"fdAT" if number or hidden else b"IDAT", packed(pixels)
        chunks += [(b"fcTL", place), (kind, data[:9]), (kind, data[9:])]
    chunks.append((b"IEND", b""))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(chunk(*one) for one in chunks))
    return path


def whole(frames, disposal=KEEP, blends=False):
    return [(frame, 0, 0, disposal, blends) for frame in frames]


@every_format
@pytest.mark.parametrize("frames", [COLOUR, GREY], ids=["colour", "grey"])
def test_values_and_interval(tmp_path, ending, frames):
    stack = assert_reads_as(saved(tmp_path / f"a.{ending}", frames), frames)
    assert (stack.dtype, stack.scale[0], stack.units[0]) == (np.uint8, 0.04, "s")


@every_format
@pytest.mark.parametrize("duration", [0, [40, 40, 200, 40, 40, 40]], ids=["zero", "uneven"])
def test_no_interval_is_made_up(tmp_path, ending, duration):
    assert ts.open_stack(saved(tmp_path / f"a.{ending}", GREY, duration)).units[0] is None


@every_format
def test_colour_after_a_grey_start_stays_colour(tmp_path, ending):
    frames = np.concatenate([GREY[:3, ..., None].repeat(3, -1), COLOUR[3:]])
    assert_reads_as(saved(tmp_path / f"a.{ending}", frames), frames)


@pytest.mark.parametrize(
    ("name", "frames", "options"),
    [
        *(("a.gif", SPRITES, {"disposal": one}) for one in (1, 2, [1, 3, 1, 2, 1])),
        *(("a.png", SPRITES, {"disposal": one, "blend": 1}) for one in (KEEP, CLEAR)),
        ("a.png", SPRITES, {"disposal": [0, 2, 1, 0, 0], "blend": [1, 0, 1, 0, 1]}),
        ("a.webp", SPRITES, {}),
        ("a.webp", SPRITES, {"lossless": False}),
        ("a.webp", COLOUR, {"lossless": False}),
        ("a.webp", COLOUR, {"lossless": False, "allow_mixed": True, "minimize_size": True}),
    ],
)
def test_patches_play_as_in_pillow(tmp_path, name, frames, options):
    path = saved(tmp_path / name, frames, **options)
    assert_reads_as(path, played(path))


def test_restoring_a_first_frame_clears_it(tmp_path):
    """Pillow plays this wrongly."""
    path = write_png(tmp_path / "a.png", whole(SPRITES, RESTORE, blends=True), 6)
    assert_reads_as(path, SPRITES[..., :3] * (SPRITES[..., 3:] > 0))


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize(("colour_type", "shape"), [(0, ()), (2, (3,))])
def test_a_png_keeps_16_bits_and_skips_its_stand_in(tmp_path, colour_type, shape, hidden):
    frames = np.random.default_rng(1).integers(0, 2**16, (3, 9, 11, *shape), "u2")
    assert_reads_as(write_png(tmp_path / "a.png", whole(frames), colour_type, hidden), frames)


def test_partly_clear_pixels_blend(tmp_path):
    ground, veil = np.full((4, 6, 2), (200, 255), "u1"), np.full((2, 2, 2), (100, 51), "u1")
    patches = [*whole([ground]), (veil, 1, 2, RESTORE, True), (veil, 2, 4, KEEP, False)]
    expected = np.full((3, 4, 6), 200)
    expected[1, 1:3, 2:4], expected[2, 2:, 4:] = 0.2 * 100 + 0.8 * 200, 0.2 * 100
    assert_reads_as(write_png(tmp_path / "a.png", patches, 4), expected)


@pytest.mark.parametrize(
    ("colour_type", "stored", "shown", "chunks"),
    [
        (0, NOISE, NOISE, {"tRNS": b"\0\7"}),
        (2, PALETTE[NOISE], PALETTE[NOISE], {"tRNS": PALETTE[7].astype(">u2").tobytes()}),
        (3, NOISE, PALETTE[NOISE], {"PLTE": PALETTE.tobytes(), "tRNS": b"\xff" * 7 + b"\0"}),
    ],
    ids=["grey", "colour", "palette"],
)
def test_a_pngs_clear_colour_shows_what_lies_beneath(tmp_path, colour_type, stored, shown, chunks):
    path = write_png(tmp_path / "a.png", whole(stored[:2], blends=True), colour_type, **chunks)
    expected = shown[:2].copy()
    expected[0, NOISE[0] == 7] = 0
    expected[1, NOISE[1] == 7] = expected[0, NOISE[1] == 7]
    assert_reads_as(path, expected)


@every_format
def test_a_cut_file_gives_its_whole_frames(tmp_path, ending):
    path = saved(tmp_path / f"a.{ending}", PALETTE[NOISE])
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.warns(UserWarning, match="cut short.*the 5 frames"):
        np.testing.assert_array_equal(ts.open_stack(path), PALETTE[NOISE[:5]])


@pytest.mark.parametrize(("disposal", "spoiled"), [(KEEP, [1, 2]), (CLEAR, [1])])
@pytest.mark.parametrize(("chunk", "offset"), [(b"fdAT", 9), (b"fcTL", 25)])
def test_damage_spoils_only_the_frames_that_build_on_it(tmp_path, disposal, spoiled, chunk, offset):
    patches = [*whole(GREY[:2], disposal), (GREY[2, :5, :5], 1, 1, KEEP, False), *whole(GREY[3:])]
    path = write_png(tmp_path / "a.png", patches, 0)
    expected, content = np.array(ts.open_stack(path)), bytearray(path.read_bytes())
    content[content.index(chunk, content.index(b"IDAT")) + offset] ^= 1
    path.write_bytes(content)
    expected[spoiled] = 0
    with pytest.warns(UserWarning, match="of a.png is damaged") as caught:
        np.testing.assert_array_equal(ts.open_stack(path), expected)
    assert sum("damaged" in str(one.message) for one in caught) == len(spoiled)


@pytest.mark.parametrize(
    ("ending", "offset", "size"),
    [("gif", 6, b"\xff" * 4), ("png", 16, b"\0\1\0\0" * 2), ("webp", 24, b"\xff" * 6)],
)
def test_claims_beyond_the_limits_are_refused(tmp_path, ending, offset, size):
    path = saved(tmp_path / f"a.{ending}", GREY)
    content = path.read_bytes()
    path.write_bytes(content[:offset] + size + content[offset + len(size) :])
    with pytest.raises(ValueError, match=f"{path.name} claims .* beyond the limits"):
        ts.open_stack(path)


@pytest.mark.parametrize(("ending", "mark"), [("gif", b",\0\0\0\0"), ("png", b"fcTL")])
def test_a_lost_frame_is_told(tmp_path, ending, mark):
    path = saved(tmp_path / f"a.{ending}", np.arange(4, dtype="u1").repeat(4).reshape(4, 2, 2))
    content = bytearray(path.read_bytes())
    content[content.rindex(mark)] ^= 1
    path.write_bytes(content)
    with pytest.warns(UserWarning, match="damaged. Using the 3 frames"):
        ts.open_stack(path)


@every_format
def test_any_damage_is_a_warning_or_names_the_file(tmp_path, ending):
    path, random = saved(tmp_path / f"a.{ending}", GREY[:3, :6, :6]), np.random.default_rng(1)
    content, refusals = np.fromfile(path, "u1"), []
    for place in random.choice(range(32, len(content)), 20):
        flipped = content.copy()
        flipped[place] ^= 1 << random.integers(8)
        flipped.tofile(path)
        with warnings.catch_warnings(action="ignore"):
            try:
                np.asarray(ts.open_stack(path))
            except ValueError as error:
                refusals.append(str(error))
    assert all(path.name in message for message in refusals)
