import pyomo.environ  # noqa: F401
import pytest

from pyomo_cbs import load


@pytest.fixture
def read(tmp_path):
    """Read the text of a model, m.mod, and of its data, m.dat."""

    def read(model, data=None, **params):
        paths = [tmp_path / "m.mod", tmp_path / "m.dat"][: 1 if data is None else 2]
        for path, text in zip(paths, (model, data), strict=False):
            path.write_text(text, encoding="utf-8")
        return load(*paths, params=params)

    return read
