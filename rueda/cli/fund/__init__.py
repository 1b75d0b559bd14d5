"""The guarantee fund for people: its files, its working, statements and stress tests."""
