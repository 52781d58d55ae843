"""The congestion policy on a site: beliefs about each EV, tolls for later slots, and caps under demand charges."""
