"""The tables of sales and tenders: those that their users load, and the spreadsheets of their results."""
