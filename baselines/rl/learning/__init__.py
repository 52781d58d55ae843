"""The part of `rl` that needs torch: Stable-Baselines3 on our envs."""
