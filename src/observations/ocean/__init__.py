"""Instruments at sea: stations, moorings, a satellite's tracks or swath, and drifters."""

__all__: list[str] = []
