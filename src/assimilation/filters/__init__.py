"""Baselines, Kalman filters and ensemble filters."""

__all__: list[str] = []
