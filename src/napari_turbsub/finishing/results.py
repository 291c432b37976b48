"""Sharpening and finishing a result, with a note of what was done."""

from dataclasses import asdict, replace
from functools import partial

from napari_turbsub.frames import Array
from napari_turbsub.notes import Note, NoteKind
from napari_turbsub.progress import Progress
from napari_turbsub.result import Result

from .blur import LEAST_VISIBLE, Blur
from .pictures import pictures_of, with_each_picture
from .sharpening import Settings, Sharpener
from .tone import Tone, Toner


def sharpened(result: Result, settings: Settings, progress: Progress | None = None) -> Result:
    step = partial(_sharpened_picture, settings=settings)
    note = Note(NoteKind.SHARPENED, sharpening_in_words(settings))
    result = with_each_picture(result, step, "Sharpening", progress)
    return replace(result, notes=(*result.notes, note))


def _sharpened_picture(picture: Array, settings: Settings) -> Array:
    return Sharpener(picture)(settings)


def finished(result: Result, tone: Tone) -> Result:
    if not tone:
        return result
    toner = Toner.fitted(tone, partial(pictures_of, result))
    result = with_each_picture(result, toner, "Finishing", None)
    return replace(result, notes=(*result.notes, tone_note(tone)))


def tone_note(tone: Tone) -> Note:
    return Note(NoteKind.STRETCHED if tone.stretch else NoteKind.FINISHED, tone.in_words())


def sharpening_in_words(settings: Settings) -> str:
    if settings != Settings(blur=settings.blur):
        defaults = asdict(Settings(blur=settings.blur))
        given = (
            f"{name} {one:g}" for name, one in asdict(settings).items() if one != defaults[name]
        )
        kind = "a Gaussian" if settings.blur is None else "the measured"
        return f"Sharpened {kind} blur, with {', '.join(given)}."
    blur = Blur.from_mapping(settings.blur)
    done = undone_blur_in_words(blur.sigma)
    if blur.sigma < LEAST_VISIBLE:
        done = "Found no blur that is safe to undo, so sharpening changed little but the noise."
    return " ".join([done, *advice_on(blur, " (--sharpen-blur, or sigma in sharpen)")])


def undone_blur_in_words(sigma: float) -> str:
    return f"Sharpened a blur as strong as a Gaussian of σ {sigma:g} pixels."


def advice_on(blur: Blur, elsewhere: str = "") -> list[str]:
    """A sentence, where the evidence leaves the blur open."""
    if not blur.is_unsure:
        return []
    remedy = f"If it still looks soft, raise the blur slider{elsewhere}"
    if blur.sigma >= LEAST_VISIBLE:
        remedy += ", and if edges get rims, lower it"
    return [f"The blur is uncertain here, by about σ {blur.doubt:.1f}. {remedy}."]
