"""The release's number, and the errors and stored formats that every other package uses."""

RELEASE = "0.3.0"
