"""The pictures of a page: the data before and after, its holes, and maps of its error."""

import base64
import io

import numpy as np
from PIL import Image

from trbu_cli.commands.intake.reading import Truth
from trbu_cli.commands.outcome import Figure, View
from trbu_cli.commands.report.camera import Previewer
from trbu_cli.commands.request import Request
from trbu_cli.core.model import Array, Booleans
from trbu_cli.io.content import Content

# From no error to the most: the lightness rises evenly, so it reads without colour too.
HEAT = ((0, 0, 4), (87, 16, 110), (188, 55, 84), (249, 142, 9), (252, 255, 164))
_SIDES = {"full": 1200, "thumbnails": 160}
_MOST_FRAMES = 3
_LOSSLESS_PIXELS = 400_000


class Sheet:
    """The views of one file. It is made before the fill, which changes the data in place."""

    def __init__(self, content: Content, missing: Booleans, request: Request) -> None:
        self._is_full = request.pictures == "full"
        self._camera = camera = Previewer(content, missing, _SIDES[request.pictures])
        data, self._missing = camera.frames(content.data), camera.frames(missing)
        shares = [np.count_nonzero(frame) / frame.size for frame in self._missing]
        self.missing_by_frame = tuple(shares) if len(shares) > 1 and content.axes else ()
        holed = np.flatnonzero(shares) if any(shares) else np.arange(len(shares))
        count = min(_MOST_FRAMES if self._is_full else 1, len(holed))
        # In an experiment the holes still hold the truth, which the solver never sees.
        hides = request.holes.sample_rate is not None
        self._before = {
            int(t): self._photo(camera.picture(data[t], self._missing[t] if hides else None))
            for t in holed[len(holed) * np.arange(1, 2 * count, 2) // (2 * count)]
        }
        self._noun = "Frame" if content.axes else "Slice"

    def views(self, result: Array, truth: Truth | None, errors: Array | None) -> tuple[View, ...]:
        camera, views = self._camera, []
        for t, before in self._before.items():
            after, figures = camera.frames(result)[t], []
            if self._is_full:
                figures.append(Figure("Mask: white was filled", _uri(self._mask(t), exact=True)))
                if truth is not None:
                    figures.append(self._map("Error", self._errors(after, truth, t)))
                if errors is not None:
                    figures.append(self._map("Estimated error", camera.frames(errors)[t]))
            title = f"{self._noun} {t}" if len(self._missing) > 1 else ""
            views.append(View(title, before, self._photo(camera.picture(after)), tuple(figures)))
        return tuple(views)

    def _photo(self, picture: Image.Image) -> str:
        is_small = picture.width * picture.height <= _LOSSLESS_PIXELS
        return _uri(picture, exact=self._is_full and is_small)

    def _mask(self, t: int) -> Image.Image:
        planes = np.moveaxis(self._missing[t], 2, 0)
        share = np.mean([self._camera.pooled(plane) for plane in planes], axis=0)
        return Image.fromarray(np.rint(255 * share).astype(np.uint8))

    def _errors(self, after: Array, truth: Truth, t: int) -> Array:
        """Each pixel's worst channel, found a row at a time to need no copy of the frame."""
        unknown = np.broadcast_to(
            False if truth.unknown is None else truth.unknown, truth.values.shape
        )
        worst = np.zeros((*after.shape[:2], 1), np.float32)
        rows = (self._camera.frames(each)[t] for each in (truth.values, unknown))
        for row, got, wanted, void in zip(worst, after, *rows, strict=True):
            with np.errstate(all="ignore"):
                errors = np.abs(np.subtract(got, wanted, dtype="f4"))
            row[:, 0] = np.where(void | ~np.isfinite(errors), 0, errors).T.copy().max(axis=0)
        return worst

    def _map(self, caption: str, errors: Array) -> Figure:
        plane = self._camera.pooled(errors.max(axis=2))
        top = float(np.percentile(plane[plane > 0], 99)) if plane.any() else 0.0
        stops = np.linspace(0, top or 1, len(HEAT))
        colours = np.stack([np.interp(plane, stops, part) for part in zip(*HEAT, strict=True)], 2)
        return Figure(caption, self._photo(Image.fromarray(colours.astype(np.uint8))), top)


def _uri(picture: Image.Image, *, exact: bool) -> str:
    kind = "png" if exact else "jpeg"
    picture.save(file := io.BytesIO(), kind, quality=90)
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
