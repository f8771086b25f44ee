"""Scoring, storing and plotting a run."""

__all__: list[str] = []
