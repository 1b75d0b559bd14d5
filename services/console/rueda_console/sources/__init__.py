"""What the console knows: each source follows some topics, and keeps what the screens show of them."""
