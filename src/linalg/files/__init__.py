"""What all readers share, and the readers of arrays, gridded fields and states."""

__all__: list[str] = []
