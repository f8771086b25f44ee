"""Scores of estimates and ensembles, as plain functions. Ensembles are (members, state)."""

from .utility.scores import (
    beta_fit,
    beta_kl,
    crps,
    gaussian_crps,
    innovation_statistics,
    log_likelihood,
    rank_distance,
    rank_histogram,
    rank_kl,
    rmse,
    spread,
    standard_error,
)

__all__ = [
    "beta_fit",
    "beta_kl",
    "crps",
    "gaussian_crps",
    "innovation_statistics",
    "log_likelihood",
    "rank_distance",
    "rank_histogram",
    "rank_kl",
    "rmse",
    "spread",
    "standard_error",
]
