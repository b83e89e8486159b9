from concurrent.futures import ThreadPoolExecutor

import pytest
from study_models import QUICK

from pyomo_cbs.studies import launch, report, tables


@pytest.fixture
def run(monkeypatch):
    """`study` in this process, with a small budget and without the time that a report takes."""
    monkeypatch.setattr(launch, "write_report", tables.write_tables)
    with ThreadPoolExecutor(1) as thread:

        def run(models, cases=None, algorithms=("de",), options=None, **more):
            more = {"executor": thread, "progress": False} | more
            return launch.study(models, cases, algorithms, options=QUICK | (options or {}), **more)

        yield run


@pytest.fixture
def undrawn(monkeypatch):
    """Reports make their figures but do not draw them, which takes most of the time."""
    monkeypatch.setattr(report, "_image", lambda figure: "data:,")
