"""Child processes, and the request to stop that every wait obeys."""
