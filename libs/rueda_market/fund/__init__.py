"""The guarantee fund's settings and arithmetic."""
