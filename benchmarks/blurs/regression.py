"""Fitting the regressions to the outcome: the dB that sharpening gains with their blur."""

import numpy as np
import torch

from napari_turbsub.finishing.blur import loss_of
from napari_turbsub.finishing.deconvolution import linear_gain
from napari_turbsub.finishing.estimate import as_blur, regressed

_MEMBERS, _WIDTH, _FRAMES_WIDTH = 6, 64, 32
_STEPS, _BATCH, _RATE, _DECAY = 3000, 256, 4e-3, 0.5
_JITTER = 0.15  # of each cue's spread; real recordings are not quite like simulated ones
_HARM = 0.5  # a loss counts this much more than a gain
_FRAMES_WEIGHT = 2  # of an example with frames, against a lone picture's
_PLAIN = 0.02  # dB that a pixel of σ must gain, so that an open case gets a mild answer
_LEAST_DOUBT = 0.05  # pixels
_LARGE_GAIN = 8  # dB; or the draws with most to gain would drown those with little
_START = (-0.5, -1.0, 0, -1, 0, 0, 0)
_PRIORS = (0.0, 0, 1, 0, 3, 1, 1)  # how firmly each answer is held to 0; the jitter's law is known
_ALL = slice(None)


class _Batch:
    def __init__(self, examples):
        def stacked(values):
            return torch.tensor(np.array(values), dtype=torch.float32)

        cues = [one.cues for one in examples]
        blank = 0 * next(one.of_frames for one in cues if one.of_frames is not None)
        self.picture = stacked([one.of_picture for one in cues])
        self.frames = stacked([blank if one.of_frames is None else one.of_frames for one in cues])
        self.has_frames = stacked([[one.of_frames is not None] for one in cues])
        self.measured = stacked([(one.jitter, one.finest, one.noise) for one in cues])
        self.sums = stacked([one[1:] for one in examples])

    def blur(self, answers, at=_ALL):
        return as_blur(torch, answers, *self.measured[at].T)

    def sigma(self, answers, at=_ALL):
        return torch.sqrt(2 * loss_of(torch, 1, *self.blur(answers, at)[:3]))

    def gains(self, answers, at=_ALL):
        """In dB, by the filter's linear part, after Wiener's against the noise."""
        *shape, noise, _ = (one[..., None] for one in self.blur(answers, at))
        frequency, power, cross, error, noise_power = self.sums[at].unbind(1)
        kept = (1 - noise_power * noise**2 / (power + 1e-12)).clip(0)
        change = kept * linear_gain(torch, frequency, *shape) - 1
        return -10 * torch.log10((change**2 * power + 2 * change * cross + error).sum(-1))

    def costs(self, answers, at=_ALL):
        gains, boldness = self.gains(answers, at), answers.square() @ torch.tensor(_PRIORS)
        return _HARM * (-gains).relu() - gains + _PLAIN * (self.sigma(answers, at) + boldness)


def best_answers(batch):
    """For each example on its own, with its truth."""
    answers = torch.tensor(_START).repeat(len(batch.sums), 1).requires_grad_()
    optimiser = torch.optim.Adam([answers], 0.1)
    for _ in range(120):
        optimiser.zero_grad()
        batch.costs(answers).sum().backward()
        optimiser.step()
    return answers.detach()


def _started(batch):
    sizes = {
        "picture": (batch.picture.shape[1], _WIDTH),
        "frames": (batch.frames.shape[1], _FRAMES_WIDTH),
        "both": (_WIDTH + _FRAMES_WIDTH, _WIDTH),
        "more": (_WIDTH, _WIDTH),
        "answers": (_WIDTH, len(_START)),
    }
    weights = {}
    for name, (given, made) in sizes.items():
        weights[name] = torch.randn(_MEMBERS, given, made) / given**0.5
        weights[f"{name}_bias"] = torch.zeros(_MEMBERS, 1, made)
    weights["answers"] *= 0.1
    weights["answers_bias"] += torch.tensor(_START)
    return {name: one.requires_grad_() for name, one in weights.items()}


def fitted(draws):
    """Each draw is a list of examples. Each regression learns its doubt on a share of its own.

    It learns the blur on the rest, so that the doubt is that of a picture that it has not seen.
    """
    torch.manual_seed(0)
    batch = _Batch([one for examples in draws for one in examples])
    shares = torch.tensor([at % _MEMBERS for at, examples in enumerate(draws) for _ in examples])
    is_unseen = shares == torch.arange(_MEMBERS)[:, None]
    best, learned = best_answers(batch), _started(batch)
    best_sigma, importance = (
        batch.sigma(best),
        _LARGE_GAIN / (_LARGE_GAIN / 2 + batch.gains(best).relu()),
    )
    weights = dict(learned)
    for name, cues in (
        ("picture", batch.picture),
        ("frames", batch.frames[batch.has_frames[:, 0] > 0]),
    ):
        weights |= {f"{name}_mean": cues.mean(0), f"{name}_spread": cues.std(0) + 1e-3}
    optimiser = torch.optim.AdamW(learned.values(), _RATE, weight_decay=_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _RATE, _STEPS, pct_start=0.1)
    chances = 1 + (_FRAMES_WEIGHT - 1) * batch.has_frames[:, 0]
    for _ in range(_STEPS):
        at = torch.multinomial(chances, _BATCH, True)
        picture, frames = (
            cues + _JITTER * weights[f"{name}_spread"] * torch.randn(_MEMBERS, *cues.shape)
            for name, cues in (("picture", batch.picture[at]), ("frames", batch.frames[at]))
        )
        answers = regressed(torch, weights, picture, frames, batch.has_frames[at])
        doubt = batch.blur(answers, at)[-1]
        miss = (batch.sigma(answers, at).detach() - best_sigma[at]).abs() + _LEAST_DOUBT
        of_blur = batch.costs(answers, at) * importance[at]
        cost = torch.where(is_unseen[:, at], (doubt.log() + miss / doubt) / 2, of_blur)
        optimiser.zero_grad()
        cost.mean().backward()
        torch.nn.utils.clip_grad_norm_(learned.values(), 1)
        optimiser.step()
        schedule.step()
    _report(batch, weights, is_unseen)
    return {name: one.detach().numpy().astype(np.float16) for name, one in weights.items()}


def _report(batch, weights, is_unseen):
    gains = batch.gains(regressed(torch, weights, batch.picture, batch.frames, batch.has_frames))
    for name, has_frames in (("With frames", 1), ("Alone", 0)):
        seen, unseen = (
            gains[one & (has_frames == batch.has_frames.T)] for one in (~is_unseen, is_unseen)
        )
        harmed = (unseen < -0.3).float().mean()
        print(
            f"{name}, one regression gains {seen.mean():.2f} dB on its own draws, and "
            f"{unseen.mean():.2f} on others, of which it harms {harmed:.1%}."
        )
