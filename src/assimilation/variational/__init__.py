"""Methods that minimise a cost function."""

__all__: list[str] = []
