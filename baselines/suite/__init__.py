"""The benchmark suite: fixed tasks, one protocol, and reference results to report against."""
