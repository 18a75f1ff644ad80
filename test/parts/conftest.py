import pytest

from gantry_parts import Source, load_job


@pytest.fixture
def read(tmp_path, reference):
    """Save text or bytes under a name, and load it as a job."""

    def read(name, content, **source):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_job(str(path), reference, Source(**source))

    return read
