"""XMP that is too long for one JPEG segment: a main packet, and an extension cut into pieces."""

import hashlib
from collections.abc import Iterable
from typing import Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError

MAIN_PREFIX = b"http://ns.adobe.com/xap/1.0/\0"
PREFIX = b"http://ns.adobe.com/xmp/extension/\0"
MOST_BYTES = 65_400  # of a packet or a piece
_RDF, _NOTE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#", "http://ns.adobe.com/xmp/note/"
_LINK = "HasExtendedXMP"
_PACKET = (
    f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{_RDF}"><rdf:Description '
    f'rdf:about="" xmlns:xmpNote="{_NOTE}" xmpNote:{_LINK}="%s"/></rdf:RDF></x:xmpmeta>'
).encode()
_DIGEST, _OFFSET = slice(32), slice(36, 40)  # in a piece, whose text follows them


def merged(main: bytes, segments: Iterable[bytes]) -> bytes | None:
    """One packet with all the properties. None if the extension is incomplete or damaged."""
    pieces = {piece for s in segments if (piece := s.removeprefix(PREFIX))[_DIGEST] in main}
    text = b"".join(piece[_OFFSET.stop :] for piece in sorted(pieces, key=lambda p: p[_OFFSET]))
    try:
        packet, extension = (minidom.parseString(xml.rstrip(b"\0")) for xml in (main, text))
        (home,), (extra,) = (d.getElementsByTagNameNS(_RDF, "RDF") for d in (packet, extension))
    except (ExpatError, ValueError):
        return None
    for description in packet.getElementsByTagNameNS(_RDF, "Description"):
        if description.hasAttributeNS(_NOTE, _LINK):
            description.removeAttributeNS(_NOTE, _LINK)
        for link in description.getElementsByTagNameNS(_NOTE, _LINK):
            description.removeChild(link)
    for node in extra.childNodes:
        if node.localName:
            home.appendChild(_with_namespaces(packet.importNode(node, True), extra))
    return "".join(node.toxml() for node in packet.childNodes).encode()


def split(packet: bytes) -> list[bytes]:
    """The bodies of the segments that hold a long packet: all of it goes into the extension."""
    digest = hashlib.md5(packet, usedforsecurity=False).hexdigest().upper().encode()
    head = PREFIX + digest + len(packet).to_bytes(4)
    starts = range(0, len(packet), MOST_BYTES)
    pieces = [head + start.to_bytes(4) + packet[start : start + MOST_BYTES] for start in starts]
    return [MAIN_PREFIX + _PACKET % digest, *pieces]


def _with_namespaces(element: Any, parent: Any) -> Any:
    """An element that has moved, with the prefixes that its former ancestors declared."""
    while parent.attributes is not None:
        for name, value in parent.attributes.items():
            if name.startswith("xmlns") and not element.hasAttribute(name):
                element.setAttribute(name, value)
        parent = parent.parentNode
    return element
