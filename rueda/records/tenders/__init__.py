"""The records of sales and tenders: their events on the log, and the tables that their users load."""
