"""Other libraries' inpainting, which joins a comparison where it is installed."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from trbu_cli.core.errors import MissingDependencyError
from trbu_cli.core.layout import as_visual
from trbu_cli.core.model import Array, Booleans

Inpaint = Callable[[Array, Booleans], Array]


@dataclass(frozen=True)
class ExternalMethod:
    """A function that fills one plane, and where it comes from."""

    module: str
    package: str
    load_plane: Callable[[], Inpaint]

    @property
    def is_installed(self) -> bool:
        return find_spec(self.module) is not None

    def require(self, name: str) -> None:
        if not self.is_installed:
            raise MissingDependencyError(f"{name} is not installed: pip install {self.package}")

    def load(self, layout: str) -> Inpaint:
        """These libraries take one mask for all channels, so each plane goes to them alone."""
        inpaint = self.load_plane()

        def fill(data: Array, missing: Booleans) -> Array:
            filled = data.astype(np.float64)
            planes, holes, out = (as_visual(array, layout) for array in (data, missing, filled))
            for frame, channel in np.ndindex(len(planes), planes.shape[3]):
                plane = np.s_[frame, :, :, channel]
                out[plane] = inpaint(planes[plane].copy(), holes[plane].copy())
            return filled

        return fill


def _telea() -> Inpaint:
    import cv2

    cv2.setNumThreads(1)

    def inpaint(plane: Array, missing: Booleans) -> Array:
        low, step = 0.0, 1.0
        if plane.dtype != np.uint8:  # its arithmetic is made for whole grey levels
            low = float(plane[~missing].min())
            step = (float(plane[~missing].max()) - low) / 65535 or 1
            plane = np.rint((plane.astype(float) - low) / step).clip(0, 65535).astype(np.uint16)
        filled = cv2.inpaint(plane, missing.astype(np.uint8), 3, cv2.INPAINT_TELEA)
        return np.asarray(filled * step + low)

    return inpaint


def _biharmonic() -> Inpaint:
    from skimage.restoration import inpaint_biharmonic

    return lambda plane, missing: np.asarray(inpaint_biharmonic(plane.astype(float), missing))


EXTERNAL_METHODS = {
    "telea": ExternalMethod("cv2", "opencv-python-headless", _telea),
    "biharmonic": ExternalMethod("skimage", "scikit-image", _biharmonic),
}
