"""The `turbsub` command. Heavy imports wait until the arguments are read, to keep --help quick."""

import signal
import sys
from collections.abc import Sequence

from .arguments import parser

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    try:
        if arguments.command == "view":
            from ..viewer.launch import view

            view(arguments.input, arguments.bayer, arguments.byte_order)
            return 0
        from .batch import restore_all

        # A cluster's queue ends jobs this way; it should tidy up as Ctrl-C does.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        return restore_all(arguments)
    except KeyboardInterrupt:
        print("turbsub: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except (ValueError, OSError) as error:
        print(f"turbsub: {error}", file=sys.stderr)
        return 1
