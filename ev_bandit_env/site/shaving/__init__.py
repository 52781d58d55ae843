"""The usual rule for a battery, which the simple policies and the agents share."""
