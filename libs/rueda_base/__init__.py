"""The release's number, and the errors, stored formats and private files that the other packages use."""

RELEASE = "0.3.0"
