"""The report, and the folder of results."""
