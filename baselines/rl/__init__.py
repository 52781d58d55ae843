"""PPO agents. This is the only package that imports torch, and importing it does not."""


def bundled_agent_fits(scenario: object) -> bool:
    return False
