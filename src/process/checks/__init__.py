"""The checks of a plug-in: `dates.check` and `dates check`."""

__all__: list[str] = []
