"""SciPy imports every name that NumPy has. Two of them are large packages that no run needs."""

import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

import numpy as np

_UNUSED = ("f2py", "testing")


def defer_unused_packages() -> None:
    """Let them load when one of their attributes is read, and not when they are imported."""
    for name in _UNUSED:
        spec = None if f"numpy.{name}" in sys.modules else find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = package = module_from_spec(spec)
            spec.loader.exec_module(package)
            setattr(np, name, package)
