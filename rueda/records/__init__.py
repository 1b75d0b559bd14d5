"""What is read and worked out from a venue's log and its users' files, and the sending of those files' figures."""
