"""Models of the sea surface on a rectangular grid: shallow water and tsunamis."""

__all__: list[str] = []
