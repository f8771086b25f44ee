"""Runs on many machines, through Dask."""

__all__: list[str] = []
