"""From a table's columns to numbers, units and times."""
