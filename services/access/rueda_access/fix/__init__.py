"""FIXT.1.1 with FIX 5.0 SP2."""
