# For RL Baselines3 Zoo's own train command: see docs/libraries.md.
WTBid-v0:
  policy: MlpPolicy
  n_timesteps: 1000000
  n_envs: 16
  # Rewards are scaled but not centred, so they are best left unclipped.
  normalize: dict(clip_reward=float("inf"))
  # A period's reward already holds what its deliveries add to the objective.
  gamma: 0.0
  n_steps: 128
  batch_size: 512
  n_epochs: 4
  learning_rate: lin_0.001
  policy_kwargs: dict(log_std_init=-2)
