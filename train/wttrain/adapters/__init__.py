"""What wtgym must know of Stable-Baselines3 to score its models. It finds these through entry points."""
