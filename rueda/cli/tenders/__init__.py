"""`rueda sale` and `rueda tender`: their commands and screens."""
