"""`rueda fund`: the guarantee fund's commands and screens."""
