"""Many runs at once: sweeps, tuning and the leaderboard."""

__all__: list[str] = []
