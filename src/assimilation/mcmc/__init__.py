"""Filters and a smoother that sample the posterior by Markov chain Monte Carlo."""

__all__: list[str] = []
