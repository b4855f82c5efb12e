"""Denoise the known samples of a picture or clip, however many others are missing.

Each group of similar patches is a Gaussian of mean m and covariance C, as in the fill. With noise
of variance σ² on the observed entries y_o, a member x becomes its conditional mean

    x = m + C[:, o] · (C[o, o] + σ²·I)⁻¹ · (y_o − m_o)

σ is measured for each channel, and the channels are scaled to have the same.
"""

import math
from collections.abc import Iterator

import numpy as np

from trbu_cli.core.model import Problem, Run
from trbu_cli.core.settings import Effort, Settings
from trbu_cli.methods.colour import channel_covariance
from trbu_cli.methods.inpaint.noise import known_density, noise_sigma
from trbu_cli.methods.inpaint.patch_groups.rounds import refine
from trbu_cli.methods.inpaint.patch_groups.settings import GroupSettings
from trbu_cli.methods.planes import Planes, Stage
from trbu_cli.methods.smooth import smooth_stage
from trbu_cli.runtime.threads import ThreadPool

_ROUNDS = {"fast": 3, "normal": 6, "best": 10}
_KNOWN_IN_A_PATCH = {"fast": 48, "normal": 75, "best": 150}  # the cost grows as its cube
_MAX_JOINT_CHANNELS = 4
_MAX_RESCALING = 4
_START_TOLERANCE = 0.05
_PRIOR_CORRELATION = 0.9  # between channels


def start(problem: Problem, settings: Settings) -> Run:
    """Set up the solver for a visual problem."""
    planes = Planes.of(problem)
    values, missing = planes.values, planes.missing
    # What is no target may have been denoised already.
    unmeasured = missing | ~np.moveaxis(problem.target, 3, 0)[planes.has_data]
    band_sets = np.array_split(np.arange(len(values)), -(-len(values) // _MAX_JOINT_CHANNELS))
    groups = _settings(settings.effort, known_density(missing), len(band_sets[0]), values.shape[1])

    def patch_groups(pool: ThreadPool) -> Iterator[None]:
        for bands in band_sets:
            sigmas = np.array([noise_sigma(values[[k]], unmeasured[[k]]) for k in bands])
            if not (sigma := float(sigmas.mean())):
                continue
            units = (sigmas / sigma).clip(1 / _MAX_RESCALING).astype("f4")[:, None, None, None]
            scaled, holes = values[bands] / units, missing if len(missing) == 1 else missing[bands]
            covariance = channel_covariance(scaled, holes, _PRIOR_CORRELATION)
            for _ in refine(scaled, holes, covariance, groups, pool, sigma**2):
                values[bands] = scaled * units
                yield

    stages = [
        smooth_stage(values, missing, channel_covariance(values, missing), _START_TOLERANCE),
        Stage(groups.rounds * len(band_sets), patch_groups),
    ]
    return planes.run(stages, problem.threads)


def _settings(effort: Effort, density: float, channels: int, frames: int) -> GroupSettings:
    depth = min(frames, 2)
    side = round(math.sqrt(_KNOWN_IN_A_PATCH[effort] / (density * channels * depth)))
    side = min(max(side, 4), 7 if frames == 1 else 5)
    smaller = min(side - 1, 5)
    return GroupSettings(
        patches=((depth, side, side), (depth, smaller, smaller)),
        stride=(depth, 5, 5),
        reach=(0, 15, 15) if frames == 1 else (4, 4, 4),
        rounds=_ROUNDS[effort],
        members=40,
        updated=6 if frames > 1 else 24 if density < 0.5 else 12,
        prior_weights=(100, 40) if density < 0.5 else (40, 15),
        noise_factors=(1 + 4 * density, 1),
        relaxation=1,
        momentum=0,
        balanced=False,
    )
