"""Errors and stored formats, which every other package uses."""

RELEASE = "0.3.0"
