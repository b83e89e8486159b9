"""Plan a study, do the runs that its folder lacks, and report."""

import logging
import shutil
import tempfile
import time
import weakref
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

from tqdm import tqdm

from pyomo_cbs.reports.notebook import Headway, in_notebook, showing
from pyomo_cbs.studies.errors import StudyError
from pyomo_cbs.studies.execution import Execution
from pyomo_cbs.studies.growth import Mismatch, grown
from pyomo_cbs.studies.plan import Plan
from pyomo_cbs.studies.rechecks import Rechecks
from pyomo_cbs.studies.report import write_report
from pyomo_cbs.studies.results import Study
from pyomo_cbs.studies.run import failure, perform
from pyomo_cbs.studies.store import Folder
from pyomo_cbs.studies.tables import write_tables
from pyomo_cbs.studies.work import Work
from pyomo_cbs.studies.workers import Crash
from pyomo_cbs.version import __version__

logger = logging.getLogger(__name__)


def study(
    models: Any,
    cases: Any = None,
    algorithms: Iterable[str] | Mapping[str, Mapping[str, Any]] = ("auto",),
    runs: int = 1,
    options: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
    executor: Any = None,
    *,
    workers: int | None = None,
    model_options: Mapping[str, Mapping[str, Any]] | None = None,
    best_known: Mapping[str, float] | None = None,
    front: str | None = None,
    retry: bool = False,
    progress: bool = True,
) -> Study:
    """Solve each model in each case with each method and seed.

    Args:
        models: A ConcreteModel, a function that builds one, a file or a bundled problem's name;
            or a list of them, with data files after their model; or a mapping from names to them.
        cases: A grid (name to values), a DataFrame, a list of mappings, or a CSV or .xlsx file.
        algorithms: Names, or a mapping from labels of your own to options that include `algorithm`.
        runs: The number of seeds, which count up from the option `seed`.
        options: Each goes to the algorithms that take it. A list of values is swept.
        out: The folder for the runs and the report. If it holds part of this study, such as
            fewer cases, seeds or methods, only the rest is run. By default, a temporary folder
            that lasts as long as the result.
        executor: A `concurrent.futures` executor or a Dask client, in place of local processes.
        workers: The number of local processes; by default, one a core.
        model_options: Options for single models, by name, such as a budget or a target.
        best_known: The objective value that counts as success in every case, by model name.
        front: The second objective of the report's trade-off. See `Study.front`.
        retry: Whether to run again those that failed before.
        progress: Whether to show a progress bar.
    """
    work = Work(models, cases, algorithms, runs, options, model_options, best_known, front)
    folder = Folder(tempfile.mkdtemp(prefix="cbs-study-") if out is None else out)
    # A temporary folder goes with an error, or else with the result.
    cleanup = weakref.finalize(folder, shutil.rmtree, folder.path, True) if out is None else None
    with Execution(executor, workers) as execution, folder.locked():
        done = _resume(folder, work, execution, retry)
        try:
            _run_missing(folder, work, execution, done, progress)
        except KeyboardInterrupt:
            execution.close()
            write_tables(Study(folder.path))
            raise
        execution.close()  # frees the workers' memory for the report
        result = Study(folder.path)
        write_report(result)
    if cleanup:
        cleanup.detach()
        weakref.finalize(result, shutil.rmtree, folder.path, True)
    if len(failures := result.failures):
        first = failures["message"].iloc[0]
        logger.warning("%d of %d runs failed; first: %s", len(failures), len(result.runs), first)
    return result


def _resume(folder: Folder, work: Work, execution: Execution, retry: bool) -> set[int]:
    """The runs that are done already. Refuses a folder that holds a different study."""
    manifest = folder.read_manifest()
    done, versions = set(), set()
    try:
        if manifest:
            stored = work.recognised(Plan.from_manifest(manifest))
            work.plan = grown(stored, work.plan)
            rechecks = Rechecks(work, stored)
            for record in folder.records(work.plan):
                if not (retry and record["status"] == "failed"):
                    done.add(record["run"])
                    versions.add(record["solver_version"])
                    rechecks.note(record)
            work.plan = rechecks.passed(execution)
    except Mismatch as mismatch:
        raise StudyError(
            f"{folder.path} holds a different study: {mismatch}. "
            "Choose another folder, or keep all that it has and only add to it"
        ) from None
    if len(done) < len(work.plan) and (others := ", ".join(sorted(versions - {__version__}))):
        logger.warning(
            "pyomo-cbs %s made the finished runs; %s does the rest.", others, __version__
        )
    folder.write_manifest(work.plan)
    return done


def _run_missing(
    folder: Folder, work: Work, execution: Execution, done: set[int], progress: bool
) -> None:
    total, finished, failed, began = len(work.plan), len(done), 0, time.perf_counter()
    tasks = (work.task(run) for run in range(total) if run not in done)

    def headway() -> Headway:
        seconds, new = time.perf_counter() - began, finished - len(done)
        said = [f"{finished:,} of {total:,} runs in {tqdm.format_interval(seconds)}"]
        said += [f"{failed:,} failed"] * bool(failed)
        if new:
            said.append(f"about {tqdm.format_interval(seconds * (total - finished) / new)} to go")
        return Headway(", ".join(said), finished / total)

    has_bar = progress and not in_notebook()
    with (
        folder.appending() as append,
        showing(headway, progress),
        tqdm(total=total, initial=finished, unit="run", smoothing=0.1, disable=not has_bar) as bar,
    ):
        for task, result in execution.map(perform, tasks):
            record = failure(task, str(result)) if isinstance(result, Crash) else result
            if record["status"] == "interrupted":
                raise KeyboardInterrupt  # the run is unfinished, so it is not stored
            append(record)
            if record["status"] == "failed":
                failed += 1
                bar.set_postfix(failed=failed, refresh=False)
            finished += 1
            bar.update()
