"""Named experiments, as TOML files."""

__all__: list[str] = []
