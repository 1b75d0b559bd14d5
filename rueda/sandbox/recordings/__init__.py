"""What users have saved from Primary's API: lists of instruments, and market data."""
