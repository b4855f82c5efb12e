"""What a deep hole gets before and after the patch groups."""

from collections.abc import Iterator

import numpy as np

from trbu_cli.core.model import Array
from trbu_cli.methods.inpaint.deep_holes.depth import DeepHoles
from trbu_cli.methods.inpaint.deep_holes.pyramid import carry_edges
from trbu_cli.methods.inpaint.deep_holes.structure import continue_structure
from trbu_cli.methods.inpaint.deep_holes.texture import add_texture
from trbu_cli.methods.inpaint.patch_groups import Recipe
from trbu_cli.runtime.threads import ThreadPool

# Where distant matches agree this much, their structure has this weight against the groups' fill.
_AGREEMENTS, _TRUSTS = (0.15, 0.7), (0.1, 0.85)


def around_groups(
    picture: Array,
    clusters: list[DeepHoles],
    groups: Iterator[None],
    coarse: Recipe,
    seed: int,
    pool: ThreadPool,
) -> Iterator[None]:
    """Fill `picture` in place. Yields for each cluster, and then as often as `groups` does."""
    structures = []
    for holes in clusters:
        part = picture[:, *holes.window]
        agreement = continue_structure(part, holes, pool)
        # At the rim the groups know best, and the weight must start from zero to leave no seam.
        trust = np.interp(agreement, _AGREEMENTS, _TRUSTS) * (holes.depth / 3).clip(max=1)
        structures.append((part, holes, part.copy(), trust.astype(np.float32)))
        carry_edges(part, holes, coarse, pool)
        yield
    yield from groups
    for part, holes, structure, trust in structures:
        part += trust * (structure - part)
        add_texture(part, holes, trust, seed, pool)
