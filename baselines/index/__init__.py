"""Tables of one number for each state of a single EV: its value, and its index."""
