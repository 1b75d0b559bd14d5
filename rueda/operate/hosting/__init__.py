"""Running a venue: its data folder, its topics and users, and its processes."""
