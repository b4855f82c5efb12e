"""Photoshop's resource blocks, in which JPEG, TIFF and PNG carry IPTC captions and credits."""

from collections.abc import Iterator

JPEG_PREFIX = b"Photoshop 3.0\0"
IPTC, _IPTC_DIGEST = 1028, 1061
_THUMBNAILS = (1033, 1036)
_SIGNATURE = b"8BIM"


def iptc_in(resources: bytes) -> bytes | None:
    return next((body for code, body, _ in _blocks(resources) if code == IPTC), None)


def has_more_than_iptc(resources: bytes) -> bool:
    """Such as clipping paths, guides or print settings."""
    return any(code not in (IPTC, _IPTC_DIGEST, *_THUMBNAILS) for code, _, _ in _blocks(resources))


def wrap_iptc(iptc: bytes) -> bytes:
    """A resource block that holds these IPTC records."""
    head = _SIGNATURE + IPTC.to_bytes(2) + bytes(2) + len(iptc).to_bytes(4)
    return head + iptc + bytes(len(iptc) % 2)


def without_thumbnails(resources: bytes) -> bytes:
    for code, _, whole in _blocks(resources):
        if code in _THUMBNAILS:
            resources = resources.replace(whole, b"")
    return resources


def _blocks(resources: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Each block's code, data and whole bytes. Names and data are padded to even lengths."""
    start = 0
    while resources.startswith(_SIGNATURE, start) and start + 12 <= len(resources):
        body = start + 12 + resources[start + 6] // 2 * 2
        length = int.from_bytes(resources[body - 4 : body])
        end = body + length + length % 2
        code = int.from_bytes(resources[start + 4 : start + 6])
        yield code, resources[body : body + length], resources[start:end]
        start = end
