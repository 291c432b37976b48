"""Joining a spelled-out public signature to the one declaration of its options."""

import inspect
import textwrap
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from napari_turbsub.frames import StackLike
from napari_turbsub.options import OPTIONS, Options, explained
from napari_turbsub.progress import Progress

P = ParamSpec("P")
T = TypeVar("T")


def implemented_by(
    implementation: Callable[[StackLike, Options, Progress | None], T],
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Decorate a function of `stack`, options and `progress` that has only a docstring.

    A call's options are checked and handed to `implementation` as one `Options`, and their help
    is added to the docstring's list of parameters.
    """

    def decorate(public: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(public)

        @wraps(public)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            public(*args, **kwargs)  # raises Python's own TypeError for a wrong argument
            given = signature.bind(*args, **kwargs).arguments
            stack, progress = given.pop("stack"), given.pop("progress", None)
            return implementation(stack, Options(**given), progress)

        entries = (
            f"{name}\n{textwrap.indent(textwrap.fill(explained(option), 92), '    ')}"
            for name, option in OPTIONS.items()
            if name in signature.parameters
        )
        call.__doc__ = "\n".join([inspect.getdoc(public) or "", *entries])
        return call

    return decorate
