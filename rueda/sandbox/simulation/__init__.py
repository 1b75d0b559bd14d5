"""A venue in one process, on simulated time."""
