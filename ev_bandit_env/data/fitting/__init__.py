"""From records to a `Scenario` (`fit_scenario`) or a `Replay` (`make_replay`)."""
