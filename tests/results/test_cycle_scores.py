import numpy as np
import pytest
from scipy.stats import multivariate_normal

import dates
from dates.assimilation.variational.fixed_gain import StaticMoments
from dates.results.cycle_scores import InnovationScorer


def test_a_kept_factor_scores_as_the_formula_and_is_dropped_with_its_problem(rng):
    scorer, space = InnovationScorer(), dates.Space.plain(4)
    roots, matrices = rng.normal(size=(2, 3, 4)), rng.normal(size=(2, 2, 4))
    noise = np.array([[2.0, 0.6], [0.6, 0.5]])
    blanks = [dates.Observation(0, [0, 0], operator=one, covariance=noise) for one in matrices]
    blanks, roots = [blank.on(space) for blank in blanks], list(roots)
    for which, network in [(0, 0)] * 3 + [(0, 1)] * 3 + [(1, 1)] * 3:
        mean, values, matrix = rng.normal(size=4), rng.normal(size=2), matrices[network]
        observation = blanks[network]._with_values(0.0, values)
        predicted, scores = scorer.score(StaticMoments(mean, roots[which]), observation)
        covariance = matrix @ roots[which].T @ roots[which] @ matrix.T + noise
        innovation = values - matrix @ mean
        assert predicted == pytest.approx(matrix @ mean)
        assert scores[2] == pytest.approx(np.mean(innovation**2 / np.diag(covariance)))
        assert scores[3] == pytest.approx(multivariate_normal(cov=covariance).logpdf(innovation))
