"""The outcome of a race, kept so that further fills of the same tensor need no other."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from trbu_cli.restore.selection.plan import Plan


@dataclass
class KeptPlans:
    """By the axes that were solved: a plan, and the fibre axes that number its kinds of gap."""

    plans: dict[tuple[int, ...], tuple["Plan", tuple[int, ...]]] = field(default_factory=dict)
