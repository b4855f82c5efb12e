"""FFmpeg's pixel formats and colour tags, and converting frames between them."""

from fractions import Fraction

import av
import av.filter
import numpy as np

from trbu_cli.core.model import Array

RGB_MATRIX, BT709_MATRIX, NO_MATRIX = 0, 1, 2
LIMITED_RANGE, FULL_RANGE = 1, 2
COLOUR_TAGS = ("colorspace", "color_range", "color_primaries", "color_trc")
_SUBSAMPLING = {(4, 4): "444", (2, 4): "422", (2, 2): "420", (4, 2): "440", (1, 4): "411"}
_PACKED = {1: ("gray", "gray16le"), 3: ("rgb24", "rgb48le"), 4: ("rgba", "rgba64le")}


def depth(kind: av.VideoFormat) -> int:
    return max(8, *(part.bits for part in kind.components))


def has_alpha(kind: av.VideoFormat) -> bool:
    return kind.has_palette or any(part.is_alpha for part in kind.components)


def planar_name(kind: av.VideoFormat) -> str:
    """The little-endian planar format that holds the same samples."""
    bits = f"{min(depth(kind), 16)}le" if depth(kind) > 8 else ""
    alpha = "a" if has_alpha(kind) else ""
    if kind.is_rgb or kind.has_palette or len(kind.components) == 2:
        return f"gbr{alpha}p{bits}"
    if len(kind.components) == 1:
        return f"gray{bits}"
    subsampling = _SUBSAMPLING.get((kind.chroma_width(4), kind.chroma_height(4)), "410")
    return f"yuv{alpha}{subsampling}p{bits}"


def packed_like(kind: av.VideoFormat) -> str:
    """The format that is an array of grey, RGB or RGBA samples in 8 or 16 bits."""
    channels = 1 if len(kind.components) == 1 else 4 if has_alpha(kind) else 3
    return _PACKED[channels][depth(kind) > 8]


def reformatted(picture: av.VideoFrame, name: str) -> av.VideoFrame:
    """In this pixel format."""
    splits_chroma = picture.format.chroma_height(4) < 4 and picture.height % 4
    if name == picture.format.name or not (picture.interlaced_frame and splits_chroma):
        return picture.reformat(format=name, threads=1)
    # The fields share a row of chroma, so FFmpeg 9 converts them only as one frame.
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add_buffer(
        None, picture.width, picture.height, picture.format, None, Fraction(1)
    )
    steps = graph.add("scale", "interl=0"), graph.add("format", name), graph.add("buffersink")
    graph.link_nodes(source, *steps).configure()
    graph.vpush(picture)
    result = graph.vpull()
    result.time_base = picture.time_base
    return result


def retagged(picture: av.VideoFrame, *, as_rgb: bool) -> av.VideoFrame:
    """A decoded frame with colour tags that are true. With `as_rgb`, YUV is converted."""
    kind = picture.format
    if as_rgb and len(kind.components) > 2 and not kind.is_rgb:
        picture = reformatted(picture, packed_like(kind))
        picture.colorspace, picture.color_range = RGB_MATRIX, FULL_RANGE
    elif kind.name.startswith("yuvj"):  # the old name for full range
        picture.color_range = FULL_RANGE
    elif len(kind.components) == 1 and not kind.has_palette:
        picture.colorspace = NO_MATRIX  # grey PNG claims RGB's, which would tint it as YUV
    return picture


def planar_frame(pixels: Array) -> av.VideoFrame:
    """The frame that holds these grey, RGB or RGBA samples of 8 or 16 bits."""
    name = _PACKED[pixels.shape[2]][pixels.itemsize > 1]
    pixels = np.ascontiguousarray(pixels, pixels.dtype.name)
    picture = av.VideoFrame.from_ndarray(pixels[..., 0] if "gray" in name else pixels, name)
    picture.color_range = FULL_RANGE
    if picture.format.is_rgb:
        picture.colorspace = RGB_MATRIX
    return picture.reformat(format=planar_name(picture.format), threads=1)


def as_yuv(rgb: av.VideoFrame, name: str, *, is_bt601: bool) -> av.VideoFrame:
    """In this YUV format, with the matrix and range that players expect."""
    matrix = "ITU601" if is_bt601 else "ITU709"
    yuv = rgb.reformat(format=name, dst_colorspace=matrix, dst_color_range=LIMITED_RANGE, threads=1)
    yuv.colorspace = NO_MATRIX if is_bt601 else BT709_MATRIX
    return yuv


def blank_like(picture: av.VideoFrame) -> av.VideoFrame:
    """A new frame of zeros with the same size, format, time and colour tags."""
    copy = av.VideoFrame(picture.width, picture.height, picture.format.name)
    for plane in copy.planes:
        plane.update(bytes(plane.buffer_size))
    for tag in ("pts", "time_base", *COLOUR_TAGS):
        setattr(copy, tag, getattr(picture, tag))
    return copy
