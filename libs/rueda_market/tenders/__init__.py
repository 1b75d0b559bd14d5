"""What the venue and its members both compute about tenders."""
