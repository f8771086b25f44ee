"""The assimilation cycle, twin experiments and presets."""

__all__: list[str] = []
