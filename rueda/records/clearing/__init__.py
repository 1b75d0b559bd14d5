"""What the clearing house gets."""
