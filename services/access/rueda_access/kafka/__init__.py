"""The doors' link to a venue on Kafka."""
