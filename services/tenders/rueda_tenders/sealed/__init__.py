"""Sealed tenders (licitaciones)."""
