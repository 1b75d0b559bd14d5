"""Robot members, which keep a test venue's books from being empty."""
