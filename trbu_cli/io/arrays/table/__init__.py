"""CSV and TSV tables. The columns of measurements are the array; only filled cells change."""
