"""Reports: one HTML file that needs nothing else, of a run, several runs or a study."""

__all__: list[str] = []
