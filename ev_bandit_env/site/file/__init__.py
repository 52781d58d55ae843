"""The site file: reading one, and the text of a new one."""
