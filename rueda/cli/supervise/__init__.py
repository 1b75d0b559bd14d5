"""`rueda supervise`."""
