"""`train`: PPO with a learning curve, checkpoints and logs."""
