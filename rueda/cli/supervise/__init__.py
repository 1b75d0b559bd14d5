"""`rueda supervise`: the officers' acts and look-ups."""
