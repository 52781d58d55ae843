"""What a utility charges: rules by time of use, and OpenEI's format for them."""
