from concurrent.futures import ThreadPoolExecutor

import pytest
from study_models import QUICK

from pyomo_cbs.studies import launch, tables


@pytest.fixture
def run(monkeypatch):
    """`study` in this process, with a small budget and without the time that a report takes."""
    monkeypatch.setattr(launch, "write_report", tables.write_tables)
    with ThreadPoolExecutor(1) as thread:

        def run(models, cases=None, algorithms=("de",), options=None, **more):
            more = {"executor": thread, "progress": False} | more
            return launch.study(models, cases, algorithms, options=QUICK | (options or {}), **more)

        yield run
