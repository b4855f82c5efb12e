"""Files: reading them by signature, and writing them back with all else kept."""
