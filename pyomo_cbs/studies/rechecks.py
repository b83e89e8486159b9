"""Whether each finished case still has the model that its runs were made on."""

import dataclasses
from typing import Any, NamedTuple

from pyomo_cbs.model.calling.fingerprint import digest
from pyomo_cbs.studies.digest import PREFIX, differences
from pyomo_cbs.studies.execution import Execution
from pyomo_cbs.studies.first_digest import first_digest
from pyomo_cbs.studies.growth import Mismatch
from pyomo_cbs.studies.parcels import Parcel, Unpacked, unpack
from pyomo_cbs.studies.plan import Plan
from pyomo_cbs.studies.store import Record
from pyomo_cbs.studies.work import Work
from pyomo_cbs.translation.translate import translate

_LATER = "case_digests"  # in a model's entry: for the cases whose runs have none of today's kind
_MOVED = 1e-4  # a violation that has grown by this much is not a matter of rounding


class _Recheck(NamedTuple):
    labels: dict[str, Any]
    parcel: Parcel
    digest: str | None
    design: Record | None  # a feasible run's, where the digest is not of today's kind


class _Finding(NamedTuple):
    digest: str | None = None
    change: str = ""


class Rechecks:
    """Is shown the stored runs, and then builds the model of each of their cases again."""

    def __init__(self, work: Work, stored: Plan) -> None:
        self._work = work
        self._later = {entry["name"]: dict(entry.get(_LATER, {})) for entry in stored.models}
        self._tasks: dict[tuple[int, int], _Recheck] = {}

    def note(self, record: Record) -> None:
        at = self._work.plan.position(record["run"])
        if (at.model, at.case) in self._tasks or not (record["digest"] or record["variables"]):
            return
        labels, parcel, _ = self._work.task(record["run"])
        known = self._later[labels["model"]].get(_case_key(labels), record["digest"])
        design = None
        if record["feasible"] and not _is_current(known):
            design = {key: record[key] for key in ("variables", "max_violation")}
        self._tasks[at.model, at.case] = _Recheck(labels, parcel, known, design)

    def passed(self, execution: Execution) -> Plan:
        """The plan to store. Raises a Mismatch if a model has changed."""
        plan = self._work.plan
        tasks: list[Any] = [self._tasks[key] for key in sorted(self._tasks)]
        task: Any
        for task, finding in execution.map(_rebuild, tasks):
            name = task.labels["model"]
            if not isinstance(finding, _Finding):
                finding = _Finding(change=f"building it fails with {finding}")
            if finding.change:
                case = plan.case_label(task.labels["case"])
                where = f" for {case}" if case else ""
                raise Mismatch(
                    f"{name} now builds another model than it did{where} ({finding.change})"
                )
            if finding.digest and not _is_current(task.digest):
                self._later[name][_case_key(task.labels)] = finding.digest
        later = [self._later.get(entry["name"]) for entry in plan.models]
        models = [e | {_LATER: d} if d else e for e, d in zip(plan.models, later, strict=True)]
        return dataclasses.replace(plan, models=models)


def _is_current(stored: str | None) -> bool:
    return stored is not None and stored.startswith(PREFIX)


def _case_key(labels: dict[str, Any]) -> str:
    """The same however the study grows. 2 and 2.0 are one case."""
    values = {n: float(v) if isinstance(v, int) else v for n, v in labels["parameters"].items()}
    return digest(sorted(values.items()))


def _rebuild(task: Any) -> _Finding:
    """What differs between two builds, as random start values do, is not a change."""
    case = task.labels["case"], task.labels["parameters"]
    try:
        unpacked = unpack(task.parcel)
        model, now = unpacked.model(*case), unpacked.digest
        if now == task.digest:
            return _Finding(now)
        twin = Unpacked(task.parcel)
        other = twin.model(*case)
        unsteady = differences(now, twin.digest)
        if _is_current(task.digest):
            parts = [part for part in differences(task.digest, now) if part not in unsteady]
            return _Finding(now, f"its {' and its '.join(parts)} differ" if parts else "")
        if task.digest and task.digest != first_digest(model) == first_digest(other):
            return _Finding(now, "its digest differs")
        return _Finding(now, "" if unsteady or not task.design else _refutation(model, task.design))
    except (Exception, SystemExit) as error:
        return _Finding(change=f"building it fails with {type(error).__name__}: {error}")


def _refutation(model: Any, design: Record) -> str:
    """The first digest left out some kinds of component, which a stored design can still show."""
    from pyomo_cbs.verification.check import check  # it loads numba, which only workers need

    translation = translate(model)
    point = [design["variables"].get(variable.name) for variable in translation.problem.variables]
    if translation.problem.has_black_box or None in point:
        return ""
    verdict = check(translation, translation.point_of(point))
    moved = not verdict.feasible and verdict.max_violation > design["max_violation"] + _MOVED
    return f"at a stored design, {verdict.worst}" if moved else ""
