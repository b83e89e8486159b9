"""From the arguments of `study` to a checked plan, and to the task of each of its runs."""

import dataclasses
import math
from collections import Counter
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

from pyomo_cbs.options import check_options
from pyomo_cbs.studies import methods
from pyomo_cbs.studies.cases import MAX_RUNS, Cases, read_cases
from pyomo_cbs.studies.digest import PREFIX
from pyomo_cbs.studies.errors import StudyError, as_dict
from pyomo_cbs.studies.headings import spellings
from pyomo_cbs.studies.parcels import Parcel
from pyomo_cbs.studies.plan import Plan
from pyomo_cbs.studies.run import Task
from pyomo_cbs.studies.subjects import Subject, subjects


class _Share(NamedTuple):
    """One model's part of the work."""

    subject: Subject
    entry: dict[str, Any]  # in the plan
    parcel: Parcel
    cases: Cases  # in the model's own spelling
    options: list[dict[str, Any]]  # for each method


class Work:
    """Whatever can be seen to be wrong before the first run is refused here."""

    def __init__(
        self,
        models: Any,
        cases: Any,
        algorithms: Any,
        runs: int,
        options: Mapping[str, Any] | None,
        model_options: Mapping[str, Mapping[str, Any]] | None,
        best_known: Mapping[str, float] | None,
        front: str | None,
    ) -> None:
        if not isinstance(runs, Integral) or runs < 1:
            raise StudyError(f"runs must be a whole number, at least 1, not {runs!r}")
        if not isinstance(front, str | None):
            raise StudyError(f"front must be one name, as text, not {front!r}")
        shared = as_dict(options, "options")
        model_options = as_dict(model_options, "model_options")
        best_known = as_dict(best_known, "best_known")
        self._threads: int = methods.take_out(shared, "threads", 1)
        first_seed = methods.take_out(shared, "seed", 0)
        chosen = methods.expand(algorithms, shared)

        found = subjects(models)
        names = [subject.name for subject in found]
        for name in (*model_options, *best_known):
            if name not in names:
                raise StudyError(f"the study has no model {name!r}; it has {', '.join(names)}")
        table = _read_cases(cases, found)
        if (count := len(found) * len(table.rows) * len(chosen) * runs) > MAX_RUNS:
            raise StudyError(f"the study has {count:,} runs; split it into parts of {MAX_RUNS:,}")

        self._shares: list[_Share] = [
            _share(
                subject,
                _own_cases(subject, table, front),
                chosen,
                as_dict(model_options.get(name), f"model_options[{name!r}]"),
                best_known.get(name),
            )
            for name, subject in zip(names, found, strict=True)
        ]
        self.plan: Plan = Plan(
            models=[share.entry for share in self._shares],
            parameters=self._shares[0].cases.names,
            cases=table.rows,
            methods=chosen,
            seeds=list(range(first_seed, first_seed + runs)),
            front=front,
            units=list(table.units),
            labels=list(table.labels),
            notes=list(table.notes),
        )

    def recognised(self, stored: Plan) -> Plan:
        """A stored plan, with today's digest for each model that is known by an earlier one."""
        shares, models = {share.entry["name"]: share for share in self._shares}, []
        for entry in stored.models:
            share, old = shares.get(entry["name"]), str(entry["digest"])
            known = share and not old.startswith(PREFIX) and share.subject.had_digest(old)
            models.append(entry | {"digest": share.entry["digest"]} if share and known else entry)
        return dataclasses.replace(stored, models=models)

    def task(self, run: int) -> Task:
        at = self.plan.position(run)
        share, seed = self._shares[at.model], self.plan.seeds[at.seed]
        labels = {
            "run": run,
            "edition": len(self.plan.editions),
            "model": share.entry["name"],
            "case": at.case,
            "parameters": share.cases.params(at.case),
            "method": self.plan.methods[at.method]["name"],
            "seed": seed,
        }
        options = share.options[at.method] | {"seed": seed, "threads": self._threads}
        return Task(labels, share.parcel, options)


def _read_cases(cases: Any, found: list[Subject]) -> Cases:
    def discover(case: dict[str, Any]) -> list[str] | None:
        known = [subject.names(case) for subject in found]
        return None if None in known else [name for names in known for name in names or ()]

    return read_cases(cases, lambda name: any(subject.has(name) for subject in found), discover)


def _own_cases(subject: Subject, table: Cases, front: str | None) -> Cases:
    cases = subject.resolve(table)
    for name, times in Counter(cases.names).items():
        if times > 1:
            raise StudyError(f"the parameter {name!r} is given {times} times")
    if front and not (spellings(front, cases.names) or subject.may_have_quantity(front)):
        raise StudyError(f"{subject.name} has no swept parameter, variable or Expression {front!r}")
    return cases


def _share(
    subject: Subject,
    cases: Cases,
    chosen: list[methods.Method],
    given_options: Mapping[str, Any],
    best_known: Any,
) -> _Share:
    own_options, options = methods.for_model(chosen, given_options)
    if not isinstance(best_known, Real | None):
        raise StudyError(f"best_known[{subject.name!r}] must be a number, not {best_known!r}")
    if best_known is None and not cases.names:  # a bundled value holds for the defaults only
        strictest = min(check_options(each).equality_tolerance for each in options)
        best_known = subject.best_known(strictest)
    parcel, digest = subject.pack(cases)
    entry = {
        "name": subject.name,
        "digest": digest,
        "options": own_options,
        "best_known": None if best_known is None or math.isnan(best_known) else float(best_known),
    }
    return _Share(subject, entry, parcel, cases, options)
