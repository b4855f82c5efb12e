"""Statistical models of gridded measurements, which `restore.selection` chooses among."""
