"""A field whose points decay independently."""

__all__: list[str] = []
