"""A new filter. Run this file, or `dates check examples/new_filter.py:EnSRF`."""

import dates


class EnSRF(dates.EnsembleFilter):
    """The serial ensemble square-root filter (Whitaker and Hamill 2002)."""

    matches_kalman = "exactly"  # A claim that `dates check` tests.

    def needs(self):
        yield from super().needs()
        yield dates.assimilation.needs.INDEPENDENT_ERRORS

    def analyse(self, ensemble, observation, context):
        tapers = context.localization and context.localization.weights(observation).toarray()
        for j, noise in enumerate(observation.covariance.diagonal()):
            predicted = observation.predict(ensemble)[:, j]
            anomalies, total = predicted - predicted.mean(), predicted.var(ddof=1) + noise
            gain = anomalies @ ensemble / (len(ensemble) - 1) / total
            gain = gain if tapers is None else gain * tapers[j]
            innovation = observation.values[j] - predicted.mean()
            misfits = innovation - anomalies / (1 + (noise / total) ** 0.5)
            ensemble = ensemble + misfits[:, None] * gain
        return ensemble


if __name__ == "__main__":
    method = EnSRF(members=10, inflation=1.04, localization=7.0)
    print(dates.run({"preset": "lorenz96", "method": method}))
