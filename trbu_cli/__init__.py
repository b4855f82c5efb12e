"""Fill the missing parts of images, videos and N-D arrays."""

from trbu_cli.version import __version__

__all__ = ["__version__"]
