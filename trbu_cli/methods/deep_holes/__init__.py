"""Holes too deep for a patch to span: their structure and texture come from further away."""

from trbu_cli.methods.deep_holes.depth import DeepHoles
from trbu_cli.methods.deep_holes.pyramid import carry_edges
from trbu_cli.methods.deep_holes.structure import continue_structure
from trbu_cli.methods.deep_holes.texture import add_texture

__all__ = ["DeepHoles", "add_texture", "carry_edges", "continue_structure"]
