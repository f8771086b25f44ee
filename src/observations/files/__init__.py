"""Readers of observation files."""

__all__: list[str] = []
