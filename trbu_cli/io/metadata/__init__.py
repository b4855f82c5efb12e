"""EXIF, IPTC, text chunks and thumbnails, which several picture formats share."""
