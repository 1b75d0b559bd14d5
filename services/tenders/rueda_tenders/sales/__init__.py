"""Best-offer sales (venta a la mejor oferta)."""
