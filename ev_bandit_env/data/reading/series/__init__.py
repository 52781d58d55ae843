"""From columns to a series over time, such as prices."""
