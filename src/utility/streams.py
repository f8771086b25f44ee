"""Random streams that depend on the seed and on their key alone."""

import zlib

import numpy as np

__all__ = ["Stream"]


class Stream:
    """A named family of independent random sequences, one per (cycle, block, draw).

    The Philox generator is counter based (Salmon et al. 2011): the seed and the name give its key,
    and the cycle, block and draw the upper words of its counter. Any sequence can therefore be
    replayed anywhere, in any order, and a checkpoint needs no generator state.
    """

    def __init__(self, seed: int, name: str) -> None:
        self.seed = seed
        self.name = name
        self._sequence = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(name.encode()),))
        self._shared = self.generator()
        # Python's integers are read back faster than the arrays that the state comes with.
        origin = self._origin = dict(self._shared.bit_generator.state)
        self._key = self._sequence.generate_state(2, np.uint64).tolist()
        origin["buffer"] = (0, 0, 0, 0)

    def generator(self, cycle: int = 0, block: int = 0, draw: int = 0) -> np.random.Generator:
        """Return a new generator at the start of one sequence."""
        counter = np.array([0, draw, block, cycle], dtype=np.uint64)
        return np.random.Generator(np.random.Philox(self._sequence, counter=counter))

    def at(self, cycle: int = 0, block: int = 0, draw: int = 0) -> np.random.Generator:
        """As `generator`, but faster: one shared generator is moved, so use it on one thread."""
        self._origin["state"] = {"counter": (0, draw, block, cycle), "key": self._key}
        self._shared.bit_generator.state = self._origin
        return self._shared
