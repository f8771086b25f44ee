"""Many runs at once: sweeps, tuning and the leaderboard."""
