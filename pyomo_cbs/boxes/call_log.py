"""The log of a BlackBox: a header, and then a line of JSON for each finished call."""

import codecs
import json
import logging
import math
import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_cbs.boxes.repeats import MOST_REPEATS, most_telling, repeat
from pyomo_cbs.model.calling.fingerprint import Fingerprints
from pyomo_cbs.model.calling.outcome import Outcome
from pyomo_cbs.model.calling.simulation import Key, Record
from pyomo_cbs.model.problem import UnsupportedModelError

logger = logging.getLogger("pyomo_cbs")

FORMAT, VERSION = "pyomo-cbs calls", 1
_UNSIGNED = ""  # the function of a call that does not name one
_REMEDY = "It is left as it is; give this box another file"
_CALL_BEGINS = re.compile(rb'(?=\{"inputs": \[)')


class _Entry(NamedTuple):
    record: Record
    function: str  # the fingerprint of what made the call
    repeats: str | None  # that of an earlier function, which this call has shown to be the same
    counted: int  # the repeated calls that this line stands for, as far as they count
    timed: bool  # false for a line that the user has added


class CallLog:
    """`inputs` has a name for each input that is a Var, and else None.

    A function may count or cache its calls. `origins` lasts from solve to solve, and leads from
    the fingerprint that it has after them to the one that it had before.
    """

    def __init__(
        self, path: Path, box: Any, inputs: Sequence[str | None], origins: dict[str, str]
    ) -> None:
        self.path, self._box, self._local_name = path, box.name, box.local_name
        self._inputs, self._outputs = list(inputs), list(box.outputs)
        self._texts = {p for p, name in enumerate(inputs) if not name} | box.named_inputs
        self._callable, self._origins = box._fcn, origins
        now, self._is_known = self._fingerprint()
        self._function = origins.get(now, now)
        self._doubts: list[list[_Entry]] = []  # the calls of each function that may be another
        self._unwritten = b""
        self.repeated = 0

    def _fingerprint(self) -> tuple[str, bool]:
        """And whether an equal one shows that the function is the same."""
        fingerprints = Fingerprints()
        return fingerprints.of([self._callable])[:16], fingerprints.complete

    def settle(self) -> None:
        self._origins[self._fingerprint()[0]] = self._function

    def read(self) -> list[Record]:
        """The calls so far. Unless it is refused, the file is then ready for more."""
        header = {"format": FORMAT, "version": VERSION, "box": self._box}
        first = _line(header | {"inputs": self._inputs, "outputs": self._outputs})
        try:
            content = self.path.read_bytes() if self.path.exists() else b""
            if not content.strip() or (first.startswith(content) and content != first):
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._cut_and_write(0, first)
                return []
            entries, kept = self._parse(content)
            self._cut_and_write(kept, b"" if content[:kept].endswith((b"\n", b"\r")) else b"\n")
        except OSError as error:
            raise self._refusal(f"cannot be read and written: {error}") from None
        self._doubts = self._doubtful(entries)
        self.repeated = sum(entry.counted for entry in entries)
        return [entry.record for entry in entries]

    def _doubtful(self, entries: list[_Entry]) -> list[list[_Entry]]:
        """Functions that a repeated call has shown to be alike count as one."""
        alike = {self._function: {self._function}}
        for function, other in {(entry.function, entry.repeats) for entry in entries}:
            names = [function] if other is None else [function, other]
            joined = set[str]().union(*(alike.get(name, {name}) for name in names))
            alike |= dict.fromkeys(joined, joined)
        groups: dict[str, list[_Entry]] = {}
        for entry in entries:
            if entry.timed and not (self._is_known and self._function in alike[entry.function]):
                groups.setdefault(min(alike[entry.function]), []).append(entry)
        return list(groups.values())

    def confirm(
        self,
        run: Callable[[Key], Outcome],
        cap: float,
        spent: int,
        leading: Callable[[], list[Key]],
    ) -> int:
        """Refuse the calls if a repeated one shows that they are another function's.

        Returns how many of the repeats count towards the cap: all that it has room for.
        """
        before = spent
        for entries in self._doubts:
            if spent >= cap and all(entry.function == _UNSIGNED for entry in entries):
                logger.warning(
                    "The log %s does not say which function made its calls. They are taken to be "
                    "those of '%s'; a solve that has a call to spare will check that.",
                    *(self.path, self._box),
                )
                continue
            firsts = [entry for entry in entries if entry.repeats is None] or entries
            records = [entry.record for entry in firsts]
            record = most_telling(records, leading())
            outcomes, changed = repeat(record, records, run, int(min(MOST_REPEATS, cap)))
            last = outcomes[-1]
            if changed is not None:
                raise self._refusal(
                    f"belongs to another simulation: for the inputs {list(record.key)} it has "
                    f"{record.outcome.values[changed]:.9g} as the output "
                    f"{self._outputs[changed]!r}, but the function now gives "
                    f"{last.error or format(last.values[changed], '.9g')}. {_REMEDY}"
                )
            counted = int(min(len(outcomes), max(cap - spent, 0)))
            spent += counted
            self.append(
                record._replace(outcome=last),
                repeats=entries[-1].function,
                counted=counted,
                box=self._box,
            )
            self.settle()
        self._doubts = []
        return spent - before

    def append(self, record: Record, **more: Any) -> None:
        """A call that cannot be written now is written with the next."""
        outcome = record.outcome
        fields = {
            "inputs": record.key,
            "outputs": [None if math.isnan(value) else value for value in outcome.values],
            "error": outcome.error,
            "seconds": outcome.seconds and round(outcome.seconds, 6),
            "variables": record.design,
            "labels": outcome.labels,
            "function": self._function,
            **more,
        }
        line = _line({name: field for name, field in fields.items() if field is not None})
        text, failing = self._unwritten + line, bool(self._unwritten)
        try:
            self._write(text, (outcome.seconds or 0.0) > 0.1)  # a quicker call is not worth a sync
        except OSError as error:
            self._unwritten = text
            if not failing:
                logger.warning(
                    "The log %s cannot be written (%s). The solve goes on, and tries again after "
                    "each call; until that succeeds, new calls are missing from the log.",
                    *(self.path, error.strerror or error),
                )
        else:
            self._unwritten = b""
            if failing:
                logger.warning("The log %s holds every call again.", self.path)

    def _write(self, text: bytes, sync: bool) -> None:
        # One write in append mode, so that the lines of two processes do not mix.
        with self.path.open("ab", buffering=0) as file:
            if (written := file.write(text)) < len(text):
                with suppress(OSError):  # the reader skips a part that stays
                    if os.fstat(file.fileno()).st_size == file.tell():
                        file.truncate(file.tell() - written)
                raise OSError("there is room for only a part of a line")
            if sync:
                os.fsync(file.fileno())

    def _cut_and_write(self, size: int | None, text: bytes) -> None:
        if size is not None:
            with self.path.open("ab") as file:
                file.truncate(size)
        self._write(text, False)

    def _parse(self, content: bytes) -> tuple[list[_Entry], int | None]:
        """The calls, and the size without a torn last line if there is one."""
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise self._refusal("is in UTF-16; save it as UTF-8")
        lines = content.splitlines(keepends=True)
        filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
        # Where the calls name no function, the header has only the box's name within its block.
        signed = len(filled) > 1 and b'"function"' in filled[1][1]
        names = [self._box] if signed else [self._box, self._local_name]
        self._check_header(_decoded(filled[0][1]), names)
        entries: list[_Entry] = []
        for number, line in filled[1:]:
            parts = self._parts(number, line)
            whole = b"}" in line and line.endswith(b"\n")  # so an editor's slip, and not a kill
            if parts[-1] is None and number == filled[-1][0] and not whole:
                logger.warning("The last line of %s is incomplete, and is dropped.", self.path)
                return entries, sum(map(len, lines[: number - 1]))
            for fields in parts:
                if isinstance(fields, dict) and "format" in fields:  # logs that were joined
                    self._check_header(fields, names)
                elif entry := self._entry(fields):
                    if fields.get("box", self._box) != self._box:
                        raise self._another("box", fields["box"], self._box)
                    entries.append(entry)
                else:
                    raise self._refusal(
                        f"is damaged: line {number} is not a call with {len(self._inputs)} inputs "
                        f"and {len(self._outputs)} outputs. Mend or remove that line"
                    )
        return entries, None

    def _parts(self, number: int, line: bytes) -> list[Any]:
        """What a line holds. After a write that was cut short, the next goes on in its line."""
        if (fields := _decoded(line)) is not None:
            return [fields]
        parts = [_decoded(part) for part in _CALL_BEGINS.split(line) if part.strip()]
        if parts[-1] is None:
            return [None]
        if None in parts:
            logger.warning(
                "%s:%d begins with an incomplete call, which is skipped.", self.path, number
            )
        return [part for part in parts if part is not None]

    def _check_header(self, header: Any, names: list[str]) -> None:
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise self._refusal(f"is not a log of calls. {_REMEDY}")
        if header.get("version") != VERSION:
            raise self._refusal(
                f"has version {header.get('version')!r}, but this release reads version "
                f"{VERSION}. {_REMEDY}"
            )
        inputs = header.get("inputs")
        same_inputs = (
            isinstance(inputs, list)
            and len(inputs) == len(self._inputs)
            and all(a == b or None in (a, b) for a, b in zip(inputs, self._inputs, strict=True))
        )
        for field, own, same in (
            ("inputs", self._inputs, same_inputs),
            ("outputs", self._outputs, header.get("outputs") == self._outputs),
            ("box", self._box, header.get("box") in names),
        ):
            if not same:
                raise self._another(field, header.get(field), own)

    def _another(self, field: str, found: Any, own: Any) -> UnsupportedModelError:
        return self._refusal(
            f"belongs to another box: it has the {field} {found!r}, not {own!r}. {_REMEDY}"
        )

    def _entry(self, fields: Any) -> _Entry | None:
        match fields:
            case {"inputs": list(inputs), "outputs": list(outputs)}:
                design, error = fields.get("variables") or {}, fields.get("error")
                labels, repeats = fields.get("labels") or [], fields.get("repeats")
                counted = fields.get("counted") or 0
            case _:
                return None
        if (
            (len(inputs), len(outputs)) != (len(self._inputs), len(self._outputs))
            or not all(isinstance(each, int | float | str) for each in inputs)
            or any(
                isinstance(a, str) and place not in self._texts for place, a in enumerate(inputs)
            )
            or not all(each is None or isinstance(each, int | float) for each in outputs)
            or not isinstance(design, dict)
            or not (isinstance(labels, list) and counted in range(MOST_REPEATS + 1))
            or not all(isinstance(each, int | float | str) for each in design.values())
        ):
            return None
        values = [float(v) if v is not None and math.isfinite(v) else math.nan for v in outputs]
        outcome = Outcome(values, error and str(error), labels=tuple(map(str, labels)) or None)
        return _Entry(
            Record(tuple(inputs), outcome, design or None),
            str(fields.get("function") or _UNSIGNED),
            None if repeats is None else str(repeats),
            int(counted),
            "seconds" in fields,
        )

    def _refusal(self, reason: str) -> UnsupportedModelError:
        return UnsupportedModelError(f"The log {self.path} of the BlackBox '{self._box}' {reason}.")


def _line(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields).encode() + b"\n"


def _decoded(line: bytes) -> Any:
    try:
        return json.loads(line.decode("utf-8-sig"))
    except ValueError:
        return None
