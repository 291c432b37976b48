"""Print the quality and speed tables: python -m benchmarks [DATA] [--pss PYTHON] ..."""

from argparse import ArgumentParser
from pathlib import Path

from . import capture, drift, finish, movie, paper, quality, race, scale, speed, trust, video
from .blurs.judging import blurs
from .scoreboard.running import scoreboard

SECTIONS = {
    "recordings": quality.recordings,
    "cameras": quality.cameras,
    "scoreboard": scoreboard,
    "evidence": trust.evidence,
    "blurs": blurs,
    "sharpen": finish.sharpening,
    "grid": finish.finer_grid,
    "colours": finish.colours_and_calibration,
    "movie": movie.movie,
    "drift": drift.drift,
    "video": video.video,
    "models": paper.models,
    "rivals": paper.rivals,
    "iris": speed.models,
    "capture": capture.capture,
    "peers": race.beside_peers,
    "stages": speed.by_stage,
    "start": speed.starting,
    "large": scale.large_frames,
    "repeating": trust.repeating,
    "plot": scale.long_plot,
}

parser = ArgumentParser(prog="python -m benchmarks", description=__doc__)
absolute = {"type": lambda text: Path(text).absolute()}
parser.add_argument("data", nargs="?", help="the recordings; see docs/benchmarks.md", **absolute)
parser.add_argument("--pss", metavar="PYTHON", help="has PlanetarySystemStacker", **absolute)
parser.add_argument("--pyflowreg", metavar="PYTHON", help="has pyflowreg", **absolute)
parser.add_argument("--suite2p", metavar="PYTHON", help="has suite2p", **absolute)
parser.add_argument("--cache", metavar="FOLDER", help="keeps simulated recordings", **absolute)
parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
options = parser.parse_args()
if options.data and not options.data.is_dir():
    parser.error(f"{options.data} is not a folder")
for name in options.only:
    SECTIONS[name](options)
