"""The quasi-geostrophic model, its two cores and its spin-up."""

__all__: list[str] = []
