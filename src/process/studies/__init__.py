"""Many runs at once: sweeps and tuning."""

__all__: list[str] = []
