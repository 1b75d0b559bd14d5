"""Running a venue and keeping it: its processes, its local Kafka, its backups and its pruning."""
