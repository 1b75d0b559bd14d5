"""Errors and stored formats, which every other package uses."""
