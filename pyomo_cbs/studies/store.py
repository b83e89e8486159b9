"""A study's folder, in the format that docs/reference/study-folder.md describes."""

import dataclasses
import json
import logging
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from pyomo_cbs.reports.files import replace_file, write_output
from pyomo_cbs.studies.errors import StudyError
from pyomo_cbs.studies.plan import RESULTS, Plan

logger = logging.getLogger(__name__)

FORMAT = "pyomo-cbs study"
VERSIONS = (1, 2)  # a folder is of the second once its study has grown
Record = dict[str, Any]

_MANIFEST = "study.json"
_RUNS = "runs.jsonl"
_OUTPUTS = (_RUNS, "runs.csv", "summary.csv", "designs.csv", "report.html")
_SYNC_SECONDS = 1.0
_NOT_JSON = {"NaN": "null", "Infinity": "1e999"}


class Folder:
    """The manifest, which says what is to be run, and the log of the runs that have finished."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        self._offsets: dict[int, int] = {}
        self._plan: Plan | None = None  # that the offsets are numbered by

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other studies out. The system releases the lock however this process ends."""
        lock = FileLock(self.path / ".lock", timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise StudyError(f"another study is running in {self.path}") from None
        except OSError as error:
            raise StudyError(f"cannot use {self.path} as a folder: {error.strerror}") from None
        try:
            yield
        finally:
            lock.release()

    def read_manifest(self) -> Record | None:
        """None if the folder holds no study, nor anything that one would overwrite."""
        path = self.path / _MANIFEST
        if not path.is_file():
            for name in _OUTPUTS:
                if (self.path / name).exists():
                    raise StudyError(f"{self.path} holds a {name} but no {_MANIFEST}")
            return None
        try:
            manifest = json.loads(path.read_bytes())
        except (OSError, ValueError) as error:
            raise StudyError(f"cannot read {path}: {error}") from None
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise StudyError(f"{path} does not describe a study of pyomo-cbs")
        if manifest.get("version") not in VERSIONS:
            raise StudyError(
                f"{path} has format version {manifest.get('version')}, and this pyomo-cbs "
                f"reads up to version {VERSIONS[-1]}; upgrade pyomo-cbs"
            )
        return manifest

    def write_manifest(self, plan: Plan) -> None:
        head = {"format": FORMAT, "version": VERSIONS[bool(plan.editions)]}
        path = self.path / _MANIFEST
        try:
            replace_file(path, _to_json(head | dataclasses.asdict(plan), indent=1))
        except OSError as error:
            raise StudyError(f"cannot write {path}: {error.strerror}") from None

    def write(self, name: str, text: str) -> Path:
        """Write a file that is derived from the runs, and return where it went."""
        try:
            return write_output(self.path / name, text)
        except OSError as error:
            raise StudyError(
                f"cannot write {self.path / name}: {error.strerror}. The runs are kept"
            ) from None

    def records(self, plan: Plan) -> Iterator[Record]:
        """The stored runs, numbered by the plan. A later record of a run replaces an earlier."""
        self._plan = plan
        path = self.path / _RUNS
        if not path.exists():
            return
        with open(path, "rb") as file:
            offset = 0
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):
                    return  # cut off by a kill, or still being written
                if record := _parse_record(line, plan):
                    self._offsets[record["run"]] = offset
                    yield record
                else:
                    logger.warning("%s:%d is damaged; its run counts as missing", path, number)
                offset += len(line)

    def record(self, run: int) -> Record:
        """One of the runs that `records` has given."""
        if self._plan is None or run not in self._offsets:
            raise StudyError(f"the study has no finished run {run}")
        with open(self.path / _RUNS, "rb") as file:
            file.seek(self._offsets[run])
            return self._plan.renumbered(json.loads(file.readline()))

    @contextmanager
    def appending(self) -> Iterator[Callable[[Record], None]]:
        """A function that stores a run. Needs the lock."""
        with open(self.path / _RUNS, "a+b") as file:
            file.seek(0)
            # A line that a kill has cut off would swallow the next.
            file.truncate(sum(len(line) for line in file if line.endswith(b"\n")))
            synced = time.monotonic()

            def append(record: Record) -> None:
                nonlocal synced
                file.write(_to_json(record).encode() + b"\n")
                file.flush()
                # A flush outlives a kill. Only a power cut needs the disk, which is slow.
                if time.monotonic() - synced > _SYNC_SECONDS:
                    os.fsync(file.fileno())
                    synced = time.monotonic()

            yield append
            os.fsync(file.fileno())


def _parse_record(line: bytes, plan: Plan) -> Record | None:
    try:
        record = plan.renumbered(json.loads(line))
    except (ValueError, LookupError, TypeError, AttributeError):
        return None
    return record if all(key in record for key in RESULTS) else None


def _to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON, in which NaN becomes null and infinity a number too large for a double."""
    text = json.dumps(value, indent=indent, separators=(",", ": " if indent else ":"))
    if not any(word in text for word in _NOT_JSON):
        return text
    # Strings are matched too, so that the words are left alone inside them.
    return re.sub(r'"(?:[^"\\]|\\.)*"|NaN|Infinity', lambda m: _NOT_JSON.get(m[0], m[0]), text)
