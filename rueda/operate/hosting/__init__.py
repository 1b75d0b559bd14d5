"""Running a venue: what each service needs, its topics and users, and its processes."""
