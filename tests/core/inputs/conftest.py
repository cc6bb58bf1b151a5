import pytest


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Writes text or bytes to a file, and returns it as a source with the given options."""
    folder = tmp_path_factory.mktemp("inputs")

    def save(content, name="data.csv", encoding="utf-8", **options):
        path = folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return {"file": path, **options}

    return save
