import pytest

import dates
from dates.observations.files.domain import Domain
from dates.observations.files.reading import Reading
from dates.observations.files.source import ObservationFile


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Return the records of some text or bytes, or of a path, for a space or a model."""
    path = tmp_path_factory.mktemp("files") / "obs.csv"

    def read(content, space=None, start=0.0, **keys):
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            content = path
        model = space if isinstance(space, dates.Model) else None
        domain = Domain(model.space if model else space or dates.Space.ring(8), model)
        return Reading(ObservationFile(file=content, **keys), domain, start).records

    return read
