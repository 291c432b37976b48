"""The metadata that ties a run's layers together within one viewer, whatever their names."""

from dataclasses import dataclass
from enum import StrEnum

from napari.layers import Layer

RECORD = "turbsub"  # the key of a result's record in a layer's metadata
LINK = "turbsub_link"
CORRECTED = "turbsub_corrected"  # marks a layer to which a motion was applied
COMBINED = "turbsub_combined"  # marks a picture that was made from red, green and blue ones
VIDEO = "turbsub_video"  # marks a steady video


class Role(StrEnum):
    """What a layer is to its run. The value also ends the layer's name."""

    RESTORED = "restored"
    SUBSAMPLED = "subsampled"
    STABILIZED = "stabilized"
    REGISTERED = "registered"
    PLAIN_MEAN = "plain mean"
    BEST_FRAME = "best frame"
    FRAME_COUNT = "frame count"
    WARP = "warp strength"
    BEFORE = "before"  # the wipe's part of the recording
    DERIVED = "derived"  # another widget's picture of the same scene


ALIGNED_ROLES = (Role.STABILIZED, Role.REGISTERED)
MAP_ROLES = (Role.FRAME_COUNT, Role.WARP)
PICTURE_ROLES = (Role.RESTORED, Role.PLAIN_MEAN, Role.BEST_FRAME, Role.DERIVED)


@dataclass(frozen=True)
class LayerLink:
    run_id: str
    role: Role
    channel: int  # the place of this layer's own source among `source_ids`
    source_ids: tuple[str, ...]

    @classmethod
    def of(cls, layer: Layer) -> "LayerLink":
        """A layer with no link, such as a result opened from a file, is a run of its own."""
        stored = layer.metadata.get(LINK, {})
        return cls(
            run_id=str(stored.get("run", layer.unique_id)),
            role=Role(stored.get("role", Role.RESTORED)),
            channel=int(stored.get("channel", 0)),
            source_ids=tuple(stored.get("sources", ())),
        )

    def as_metadata(self) -> dict[str, object]:
        stored = {
            "run": self.run_id,
            "role": self.role.value,
            "channel": self.channel,
            "sources": list(self.source_ids),
        }
        return {LINK: stored}


def derived_from(layer: Layer) -> dict[str, object]:
    """Metadata for another picture of this layer's scene, so that `Run.show` can hide it."""
    link = LayerLink.of(layer)
    source_ids = link.source_ids or [str(layer.unique_id)]
    stored: dict[str, object] = {"role": Role.DERIVED.value, "sources": list(source_ids)}
    if RECORD in layer.metadata:
        stored |= {"run": link.run_id, "channel": link.channel}
    return {LINK: stored}


def is_sideline(layer: Layer) -> bool:
    """Whether we added it to be looked at, so that no widget should take it up unasked."""
    return LayerLink.of(layer).role is not Role.RESTORED
