"""What can be read and worked out from a venue's log and its users' files. Nothing here prints."""
