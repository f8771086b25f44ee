import numpy as np

import dates


class Lorenz84(dates.ODEModel):
    """A westerly wind x and a chain of eddies y, z (Lorenz 1984)."""

    size: int = 3
    heating: float = 8.0

    def tendency(self, states, time):
        x, y, z = states.T
        wind = (self.heating - x) / 4 - y**2 - z**2
        return np.stack([wind, x * y - 4 * x * z - y + 1, 4 * x * y + x * z - z], axis=1)


if __name__ == "__main__":
    observations = {"interval": 0.2, "variance": 0.1}
    print(dates.run({"model": Lorenz84(), "method": "etkf", "observations": observations}))
