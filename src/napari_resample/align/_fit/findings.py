"""What the fit hands to the judge."""

from typing import NamedTuple

from napari_resample.align._models.model import Floats
from napari_resample.align._prepare.pictures import Vector


class Findings(NamedTuple):
    """What the last step found of each frame. Variances allow for unexplained scatter.

    `variance` is that of the frame's middle, in space. `noise` and `spread` are standard
    errors over the frame in pixels: what noise explains, and all told. `dissent` is how
    many pixels away any other way of measuring puts the frame, if one was asked.
    `unmatched` is the share of a far bent frame that is still unlike the others.
    """

    scores: Vector
    evidence: Vector
    gains: Vector
    variance: Floats
    noise: Vector
    spread: Vector
    last_step: Vector
    dissent: Vector
    unmatched: Vector
