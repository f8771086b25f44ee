"""Published scores beside ours, and the runs that check them."""

__all__: list[str] = []
