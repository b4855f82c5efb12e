"""The default method's patch settings for pictures, by kind of damage and effort."""

from dataclasses import replace

from trbu_cli.methods.patch_groups import Recipe
from trbu_cli.methods.patch_groups.recipe import Extent
from trbu_cli.settings import Effort


def _squares(*sides: int) -> tuple[Extent, ...]:
    return tuple((1, side, side) for side in sides)


# Most of every patch is missing: the fill has far to go from its smooth start.
_SAMPLED = Recipe(
    patches=_squares(8, 6, 5),
    stride=(1, 5, 5),
    reach=(0, 24, 31),
    rounds=12,
    members=40,
    updated=40,
    prior_weights=(300, 8),
    averaged=3,
    hole_weight=0.5,
)
# Most of every patch is known.
_SCRATCHED = Recipe(
    patches=_squares(10, 8),
    stride=(1, 5, 5),
    reach=(0, 24, 31),
    rounds=6,
    members=30,
    updated=12,
    prior_weights=(100, 5),
    relaxation=1.5,
    averaged=3,
    hole_weight=1,
)


def recipe_for(missing_share: float, same_holes: bool, effort: Effort) -> Recipe:
    """`missing_share` is that of the patches which have holes."""
    recipe = _SAMPLED if missing_share > 0.45 else _SCRATCHED
    return replace(recipe, rounds={"fast": 3, "normal": 1 * recipe.rounds, "best": 24}[effort])
