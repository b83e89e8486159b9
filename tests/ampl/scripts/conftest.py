import pytest

import pyomo_cbs


@pytest.fixture
def run(tmp_path):
    """Run the text of a script, s.run, beside any other `files`."""

    def run(script, files=None, **keywords):
        for name, text in {"s.run": script, **(files or {})}.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        return pyomo_cbs.run(tmp_path / "s.run", quiet=True, **keywords)

    return run


@pytest.fixture
def printed(run):
    """The words that a script prints, with numbers as numbers."""

    def word(text):
        try:
            return float(text)
        except ValueError:
            return text

    return lambda *given, **keywords: [word(w) for w in run(*given, **keywords).output.split()]


@pytest.fixture
def plan():
    """Its optimum is x[a] = 6 and x[b] = 4, with a total of 26."""
    return """
        set P := {'a', 'b'}; param gain {p in P} default if p = 'a' then 3 else 2;
        param cap default 10;
        var x {P} >= 0, <= 6;
        maximize total: sum {p in P} gain[p] * x[p];
        s.t. room: sum {p in P} x[p] <= cap;
    """
