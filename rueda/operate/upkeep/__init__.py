"""Keeping a venue for years: backing it up, restoring it, and pruning its log."""
