"""Comparing the results of two vector envs."""

import numpy as np


def same(ours, theirs):
    """Equal results, where an info's value counts only in the lanes that its mask marks."""
    np.testing.assert_equal(ours[:-1], theirs[:-1])
    check_info(ours[-1], theirs[-1])


def check_info(ours, theirs):
    present = {key for key in ours if not key.startswith("_") and ours[f"_{key}"].any()}
    assert present == {key for key in theirs if not key.startswith("_")}
    for key in present:
        mask = theirs[f"_{key}"]
        np.testing.assert_equal(ours[f"_{key}"], mask)
        if key == "final_info":
            check_info(ours[key], theirs[key])
        else:
            np.testing.assert_equal(list(ours[key][mask]), list(theirs[key][mask]))
