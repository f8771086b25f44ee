"""Satellite-like tracks across a two-dimensional field."""

__all__: list[str] = []
