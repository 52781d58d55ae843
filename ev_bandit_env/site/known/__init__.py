"""What a controller knows: values that are built from plain data, and hold nothing of the future."""
