"""Following a specimen from frame to frame: rough shifts, and which frames are bad."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from napari_resample import _progress
from napari_resample.align._correlation import Correlator, Spectrum, similarity
from napari_resample.align._frames import Frames, Vector

# How much of a track's picture survives each new frame.
_MEMORY = 0.8
# A scene must last this long to count as more than a few bad frames that look alike.
_SHORTEST_SCENE = 4
_NEIGHBOURS = 8


@dataclass
class Tracking:
    """Rough shifts of the frames that could be followed.

    A scene is an unbroken chain of matching frames; nothing relates two scenes.
    `turnover` marks the frames by which the specimen has changed, or drifted, so
    much since the last mark that one template no longer serves.
    """

    shifts: Vector
    scores: Vector
    turnover: NDArray[np.bool_]
    scenes: list[list[int]] = field(default_factory=list)


@dataclass(eq=False)
class _Track:
    """A chain of frames. Its spectra lie as its newest frame does."""

    members: list[int]
    picture: Spectrum
    newest: Spectrum
    anchor: Spectrum


def track(frames: Frames, reach: Vector) -> Tracking:
    """Follow the specimen, at most `reach` from where it is first seen."""
    count = len(frames)
    tracking = Tracking(
        np.zeros((count, len(frames.shape))), np.zeros(count), np.zeros(count, bool)
    )
    correlator = Correlator(frames)
    chains: list[list[int]] = []
    live: list[_Track] = []
    with _progress.stage(0, 0.9):
        for index, spectrum in enumerate(frames.map(correlator.spectrum, range(count))):
            if spectrum is None:
                continue
            if not any(
                _extend(each, index, spectrum, tracking, correlator, reach)
                for each in live
            ):
                chains.append([index])
                live.append(_Track(chains[-1], spectrum, spectrum, spectrum))
            # Keep the longest track, to come back to, and the two most recent.
            longest = max(live, key=lambda each: len(each.members))
            live.remove(longest)
            live = [longest, *sorted(live, key=lambda each: -each.members[-1])[:2]]
    # With a bound on the motion, a second scene is a specimen that has broken it.
    tracking.scenes = _scenes(chains, only_one=bool(np.isfinite(reach).any()))
    kept = {index for scene in tracking.scenes for index in scene}
    strays = sorted(i for chain in chains for i in chain if i not in kept)
    tracking.scores[strays] = 0
    if kept:
        with _progress.stage(0.9, 1):
            _retry(strays, tracking, correlator, reach)
    return tracking


def _extend(
    track: _Track,
    index: int,
    spectrum: Spectrum,
    tracking: Tracking,
    correlator: Correlator,
    reach: Vector,
) -> bool:
    """Add a frame to a track if it matches, and tell whether it did."""
    last = track.members[-1]
    origin = tracking.shifts[last]
    match = correlator.match(track.picture, spectrum, -reach - origin, reach - origin)
    if not match.convincing:
        return False
    tracking.shifts[index] = origin + match.shift
    tracking.scores[index] = match.score
    if len(track.members) == 1:
        tracking.scores[last] = match.score
    track.members.append(index)

    back = correlator.moved(np.ones_like(spectrum), -match.shift)
    track.anchor = track.anchor * back
    recent = similarity(track.newest * back, spectrum)
    if similarity(track.anchor, spectrum) < 0.7 * recent - 4 * correlator.noise:
        tracking.turnover[index] = True
        track.anchor = spectrum
    memory = 0 if correlator.is_far(match.shift) else _MEMORY
    track.picture = track.picture * back * np.float32(memory) + spectrum
    track.newest = spectrum
    return True


def _scenes(chains: list[list[int]], *, only_one: bool) -> list[list[int]]:
    """Choose the longest chain, and any long ones that come before or after it."""
    scenes: list[list[int]] = []
    # Among many unrelated frames, two or three will match by chance.
    shortest = min(max(sum(map(len, chains)) // 2, 2), _SHORTEST_SCENE)
    for chain in sorted(chains, key=len, reverse=True):
        if len(chain) < (_SHORTEST_SCENE if scenes else shortest) or (
            scenes and only_one
        ):
            break
        if all(chain[-1] < scene[0] or scene[-1] < chain[0] for scene in scenes):
            scenes.append(chain)
    return sorted(scenes)


def _retry(
    strays: list[int], tracking: Tracking, correlator: Correlator, reach: Vector
) -> None:
    """Try each unmatched frame on the good frames around it, later ones included."""
    pictured: list[int] = []
    originals = [np.array(scene) for scene in tracking.scenes]
    for done, index in enumerate(strays):
        _progress.advance(done / len(strays))
        which = int(np.argmin([np.abs(scene - index).min() for scene in originals]))
        members = originals[which]
        near = members[np.argsort(np.abs(members - index))[:_NEIGHBOURS]].tolist()
        if near != pictured:
            pictured, origin = near, tracking.shifts[near[0]]
            picture = np.zeros((), np.complex64)
            for other in near:
                if (spectrum := correlator.spectrum(other)) is not None:
                    shift = tracking.shifts[other] - origin
                    picture = picture + correlator.moved(spectrum, shift)
        if (spectrum := correlator.spectrum(index)) is None:
            continue
        match = correlator.match(picture, spectrum, -reach - origin, reach - origin)
        tracking.scores[index] = match.score
        tracking.turnover[index] = False
        if match.convincing:
            tracking.shifts[index] = origin + match.shift
            tracking.scenes[which].append(index)
    for scene in tracking.scenes:
        scene.sort()
