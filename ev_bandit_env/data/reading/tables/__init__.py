"""From bytes to tables of cells: archives, text encodings, CSV, JSON and workbooks."""
