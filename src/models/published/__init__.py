"""Initial states that a published experiment prescribes."""

__all__: list[str] = []
