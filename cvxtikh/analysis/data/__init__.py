"""From the data file to the measurements: the table, its columns, their units and their noise."""
