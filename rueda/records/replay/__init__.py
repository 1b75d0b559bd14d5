"""Stored days: exporting one from the log, proving it, and looking into it."""
