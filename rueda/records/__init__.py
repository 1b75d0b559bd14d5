"""What can be read from a venue's log: stored days, their proof, and the files of clearing."""
