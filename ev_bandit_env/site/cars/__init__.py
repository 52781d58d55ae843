"""Each session's car: the power that it takes, its phases and its battery."""
