"""`trbu paint`: a page on which the user marks holes, and the local server behind it."""
