"""The guarantee fund's records: its events on the log, and the tables that its officers load."""
