"""Upper bounds on what any policy can earn, and exact optima. docs/bounds.md says why each is valid."""
