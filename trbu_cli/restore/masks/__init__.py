"""Which samples are missing, from all the sources that can say so."""
