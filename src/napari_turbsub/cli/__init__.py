"""The `turbsub` command. Heavy imports wait until the arguments are read, to keep --help quick."""

import signal
import sys
from argparse import Namespace
from collections.abc import Sequence

from .arguments import parser

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    try:
        _expand_wildcards(arguments)
        if arguments.command == "view":
            from napari_turbsub.io.opening import Statement
            from napari_turbsub.viewer.widgets.launch import view

            view(arguments.input, Statement.among(vars(arguments)))
            return 0
        if arguments.command == "video":
            from .video import write_video

            return write_video(arguments)
        if arguments.command == "align":
            from .align import align_all

            return align_all(arguments)
        if arguments.command == "combine":
            from .combine import combine_all

            return combine_all(arguments)
        from .batch import restore_all

        return restore_all(arguments)
    except KeyboardInterrupt:
        print("turbsub: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except (ValueError, OSError) as error:
        print(f"turbsub: {error}", file=sys.stderr)
        return 1


def _expand_wildcards(arguments: Namespace) -> None:
    from .wildcards import expanded, expanded_to_one

    if "inputs" in arguments:
        arguments.inputs = expanded(arguments.inputs)
    else:
        arguments.input = expanded_to_one(arguments.input)


def command() -> None:
    """The entry point. A cluster's queue ends jobs with SIGTERM, which tidies up as Ctrl-C does."""

    def interrupt(*_: object) -> None:
        for number in endings:  # a second one would break into the tidying
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    writes = sys.argv[1:2] in (["restore"], ["combine"], ["align"], ["video"])
    endings = (signal.SIGINT, signal.SIGTERM) if writes else ()
    for number in endings:
        signal.signal(number, interrupt)
    sys.exit(main())
