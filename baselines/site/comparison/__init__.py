"""`compare` for a site: policies on the same generated episodes, against hindsight and the causal bound."""
