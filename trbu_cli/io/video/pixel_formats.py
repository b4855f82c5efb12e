"""FFmpeg's pixel formats and colour tags."""

import av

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


def packed_name(channels: int, bits: int) -> str:
    """The format that is an array of grey, RGB or RGBA samples in 8 or 16 bits."""
    return _PACKED[channels][bits > 8]


def packed_like(kind: av.VideoFormat) -> str:
    channels = 1 if len(kind.components) == 1 else 4 if has_alpha(kind) else 3
    return packed_name(channels, depth(kind))
