"""Pictures that stand alone: the paper's figures, an index table and one day's schedule."""
