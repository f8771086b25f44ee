"""Configuration, registry, random streams, threads, errors and scores."""

__all__: list[str] = []
