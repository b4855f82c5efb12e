"""Data whose values are class codes, such as land cover: recognising it, and filling it."""
