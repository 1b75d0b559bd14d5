"""Sales and tenders as their participants see them: keys, sealing, the public record, and checking an award."""
