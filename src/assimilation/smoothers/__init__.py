"""Smoothers, and filters whose analyses span several observation times."""

__all__: list[str] = []
