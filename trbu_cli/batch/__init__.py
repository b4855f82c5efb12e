"""Many files in one call: which they are (`plan`), and working through them (`run`)."""
