"""Instruments at sea: stations, moorings, a satellite's swath and drifters."""

__all__: list[str] = []
