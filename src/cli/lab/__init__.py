"""The lab: a page for the classroom, on which two methods run side by side."""

__all__: list[str] = []
