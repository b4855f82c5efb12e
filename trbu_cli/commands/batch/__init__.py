"""Many files in one call: find them, plan a request for each, and run the requests."""
