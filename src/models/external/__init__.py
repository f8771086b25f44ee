"""Models that are programs of their own."""

__all__: list[str] = []
