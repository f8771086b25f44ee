"""Gaussian random fields: errors that are smooth in space."""

__all__: list[str] = []
