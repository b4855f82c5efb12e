"""What the default method does to a picture, by kind of damage and by effort."""

from dataclasses import dataclass, replace

from trbu_cli.core.settings import Effort
from trbu_cli.methods.inpaint.patch_groups import Recipe
from trbu_cli.methods.inpaint.patch_groups.recipe import Extent

# Channels whose holes differ are modelled jointly, in vectors of at most this many entries.
_LONGEST_VECTOR = 256
MOST_JOINT_CHANNELS = 16
_RING_STEPS = 12
LEAST_DEEP = {"fast": 11, "normal": 7, "best": 5}  # pixels from the rim, for the deep-hole stages
_COARSE_ROUNDS = {"fast": 4, "normal": 10, "best": 16}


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
    prior_weights=(450, 8),
    averaged=3,
    hole_weight=0.5,
)
# Most of every patch is known: a few rounds settle it.
_SCRATCHED = Recipe(
    patches=_squares(8),
    stride=(1, 5, 5),
    reach=(0, 24, 31),
    rounds=6,
    members=34,
    updated=12,
    prior_weights=(100, 10),
    relaxation=1.5,
    averaged=3,
    hole_weight=1,
)


@dataclass(frozen=True)
class Plan:
    """The stages after the smooth start."""

    ring_steps: int
    coarse: Recipe  # for each level above a deep hole
    recipes: tuple[Recipe, ...]  # run one after the other; their results are averaged


@dataclass(frozen=True)
class Damage:
    """All that the plan depends on."""

    missing_share: float  # in the patches that have holes, deep holes aside
    channels: int  # that are filled together
    same_holes: bool  # in every channel


def plan_for(damage: Damage, effort: Effort) -> Plan:
    """The stages that suit this damage."""
    sampled = damage.missing_share > 0.45
    recipe = replace(_SAMPLED if sampled else _SCRATCHED, balanced=damage.same_holes)
    if sampled and damage.same_holes:
        recipe = replace(recipe, patches=_squares(8, 7, 6))
    elif not damage.same_holes and damage.missing_share < 0.75:
        # The cost grows as the cube of the entries that a patch knows.
        recipe = replace(recipe, patches=_squares(7, 6), rounds=8 if sampled else 4, updated=20)
    recipes: tuple[Recipe, ...] = (recipe,)
    if effort == "fast":
        recipes = (_hastened(recipe),)
    elif effort == "best":
        recipes = (_prolonged(recipe),)
        if damage.same_holes and 1 < damage.channels <= MOST_JOINT_CHANNELS:
            recipes += (replace(recipe, patches=_squares(7, 6), rounds=6, balanced=False),)
    return Plan(
        # While rounds are few, the same time earns more as further rounds.
        ring_steps=_RING_STEPS if damage.missing_share > 0.6 and effort != "fast" else 0,
        coarse=replace(_SCRATCHED, patches=_squares(10, 8), rounds=_COARSE_ROUNDS[effort]),
        recipes=tuple(r if r.balanced else _shortened(r, damage.channels) for r in recipes),
    )


def _prolonged(recipe: Recipe) -> Recipe:
    first, last = recipe.prior_weights
    sides = [side for _, side, _ in recipe.patches]
    return replace(
        recipe,
        patches=_squares(*(side + 1 for side in sides[:2]), *sides[2:], sides[-1] - 1),
        stride=(1, 4, 4),
        rounds=2 * recipe.rounds,
        updated=max(recipe.updated, 24),
        prior_weights=(1.33 * first, 0.75 * last),
        averaged=min(recipe.rounds, 9),
    )


def _hastened(recipe: Recipe) -> Recipe:
    return replace(
        recipe,
        patches=recipe.patches[-2:],
        stride=(1, 6, 6),
        reach=(0, 12, 15),
        rounds=recipe.rounds // 2 if recipe.rounds > 6 else 2,
        members=30,
        prior_weights=(min(recipe.prior_weights[0] / 2, 200), 20),
        averaged=1,
    )


def _shortened(recipe: Recipe, joint_channels: int) -> Recipe:
    longest_side = int((_LONGEST_VECTOR / joint_channels) ** 0.5)
    sides = (min(side, longest_side) for _, side, _ in recipe.patches)
    return replace(recipe, patches=_squares(*sides))
