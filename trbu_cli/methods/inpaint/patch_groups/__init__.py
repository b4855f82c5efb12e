"""Low-rank patch groups: what a patch lacks is inferred from the patches that look like it."""

from trbu_cli.methods.inpaint.patch_groups.recipe import Recipe
from trbu_cli.methods.inpaint.patch_groups.rounds import refine

__all__ = ["Recipe", "refine"]
