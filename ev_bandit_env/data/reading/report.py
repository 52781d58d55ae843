"""What a reader decided and what it left out."""


class DataWarning(UserWarning):
    """A file was read, but something in it deserves a look before the result is trusted."""
