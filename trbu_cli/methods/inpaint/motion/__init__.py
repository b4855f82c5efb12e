"""Motion between frames (`flow`), and its uses: `follow` for holes, `between` for lost frames."""
