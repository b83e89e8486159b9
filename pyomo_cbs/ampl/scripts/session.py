"""One run of a script, from its first statement to its last."""

import gc
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from pyomo_cbs.ampl.commands import READERS
from pyomo_cbs.ampl.commands.context import Commands
from pyomo_cbs.ampl.commands.control import Command
from pyomo_cbs.ampl.commands.script import File, Script, data_section_after, is_data_file, may_solve
from pyomo_cbs.ampl.commands.statements import parse_problem_to_solve
from pyomo_cbs.ampl.model.entities import Variable
from pyomo_cbs.ampl.model.instance import Instance, build_instance
from pyomo_cbs.ampl.model.options import OPTIONS
from pyomo_cbs.ampl.scripts import printing
from pyomo_cbs.ampl.scripts.interrupts import watching_interrupts
from pyomo_cbs.ampl.scripts.outcome import ScriptResult, Solve
from pyomo_cbs.ampl.scripts.output import Output
from pyomo_cbs.ampl.scripts.results import Results
from pyomo_cbs.ampl.scripts.solving import Solver
from pyomo_cbs.ampl.syntax.faults import Fault, Located, NoData
from pyomo_cbs.ampl.syntax.nodes import Scope
from pyomo_cbs.ampl.syntax.scanner import Scanner
from pyomo_cbs.plugin.answer import Answer
from pyomo_cbs.status import Status

_OF_DATA = ("data", "set", "param", "var", ";", "include")
_BARRIERS = ("", "/*", "data", "end", "reset", "model", "include", "commands")


class Session(Script):
    stops_at_solve = False

    def __init__(
        self,
        paths: Sequence[Path],
        params: Mapping[str, Any],
        solver: Solver,
        allow_write: bool,
        echo: TextIO | None,
    ) -> None:
        super().__init__(paths, params)
        script = next((path for path in paths if path.suffix.lower() == ".run"), paths[0])
        self.workspace.began = time.perf_counter(), time.process_time()
        self.output = Output(self.workspace, script.parent, allow_write, echo)
        prints = {word: partial(reader, self.output) for word, reader in printing.READERS.items()}
        self.readers = {**READERS, **prints, "solve": self._parse_solve}
        self._solver = solver
        self._collects = gc.isenabled()
        self._solves: list[Solve] = []
        self._answer: Answer | None = None
        self._checked: set[Callable[[], None]] = set()
        self._next_file = 0
        self._is_unsolved = True
        self._waiting: list[Callable[[], None]] = []  # output that needs data still to be read
        self._read_early: dict[int, int] = {}  # the start and the end of a data section

    def run(self) -> ScriptResult:
        try:
            # Reading makes little garbage, and looking for some would take most of its time.
            with _collecting(False), Located(None):
                self._run()
        except Fault as fault:
            raise self.error(fault) from None
        except KeyboardInterrupt:
            return self._result(interrupted=True)
        return self._result(interrupted=False)

    def _run(self) -> None:
        workspace = self.workspace
        while self._next_file < len(self.paths):
            solves, revision = workspace.solves, workspace.revision
            self._read_next()
            if workspace.exit_code:
                return
            self._is_unsolved |= workspace.solves == solves and workspace.revision != revision
        self._print_waiting()
        has_variables = any(isinstance(e, Variable) for e in workspace.entities.values())
        if self._is_unsolved and (has_variables or not self.output.is_used):
            if not workspace.entities:
                raise Fault("there is no model in this file")
            self._solve(None)
        for check in workspace.checks:
            if check not in self._checked:  # no solve came after it
                check()
        self.overrides.check_names(workspace)

    def _read_next(self) -> None:
        self._next_file += 1
        self.read_named(self._next_file - 1)

    def _result(self, interrupted: bool) -> ScriptResult:
        answer = self._answer
        if interrupted and answer and answer.status is not Status.INTERRUPTED:
            message = (
                f"Interrupted before the end of the script. Of its last solve: {answer.message}"
            )
            answer = replace(answer, status=Status.INTERRUPTED, message=message)
        notes = list(self.workspace.notes.values())
        return ScriptResult(
            answer, self._solves, self.output.text, notes, interrupted, self.workspace.exit_code
        )

    def say(self, text: str) -> None:
        self.output.say(text)

    def write(self, name: str, text: str, appends: bool, place: int) -> None:
        self.output.write(name, text, appends, place)

    def option_was_set(self, name: str, value: str, place: int) -> None:
        if name == "solver" and Path(value).stem != "cbs":
            self.workspace.note(f"option solver {value} is passed over; cbs is used", place)
        elif name not in OPTIONS and value:
            why = (
                "it is for another solver" if name.endswith("_options") else "it has no effect here"
            )
            self.workspace.note(f"option {name} is passed over; {why}", place)

    def statement(self, file: File) -> None:
        if file.scanner.place in self._read_early:
            file.scanner.rewind(self._read_early.pop(file.scanner.place))
        else:
            super().statement(file)

    def command(self, file: File) -> None:
        effects = file.commands.flow.effects
        effects.clear()
        is_check = file.scanner.token == "check"
        run = partial(file.commands.parse(), dict(file.scope))
        only_prints = not effects and not is_check
        if only_prints and self._waiting:
            self._waiting.append(run)
            return
        try:
            run()
        except NoData:
            if not (only_prints and (self._has_data_file_next() or self._data_section())):
                raise
            self._waiting.append(run)

    def _print_waiting(self) -> None:
        while self._waiting:
            self._waiting.pop(0)()

    def _has_data_file_next(self) -> bool:
        return self._next_file < len(self.paths) and is_data_file(self.paths[self._next_file])

    def _data_section(self) -> Scanner | None:
        """One that is still to come in the first file, as GNU MathProg has it after the solve."""
        if not self.open_files or self.has_data or self.workspace.solves:
            return None
        return data_section_after(self.open_files[0].scanner)

    def _instance(self) -> Instance:
        home, name = self.workspace.files.home, self.paths[0].stem
        self.workspace.is_past_solve = True
        if self._has_data_file_next():
            self._declare_ahead(None)
            self._pass_over_data_section()
        while self._has_data_file_next():
            outer, self.open_files = self.open_files, []
            self._read_next()
            self.open_files, self.workspace.files.home = outer, home
        section = self._data_section()
        if section is None or may_solve(section):  # it may be meant for a later solve
            try:
                return build_instance(self.workspace, name)
            except NoData:
                if section is None:
                    raise
        self._declare_ahead(section.place)
        self._read_ahead(File(section, self, self.workspace, False))
        return build_instance(self.workspace, name)

    def _pass_over_data_section(self) -> None:
        """As in GNU MathProg, the caller's data takes the place of that after the last solve."""
        section = data_section_after(self.open_files[0].scanner) if self.open_files else None
        if section and not may_solve(section):
            start = section.place
            self.workspace.note("this data is passed over, since data files are named", start)
            while section.advance():
                pass
            self._read_early[start] = section.place

    def _declare_ahead(self, end: int | None) -> None:
        """Data that is read early may be for sets and parameters that stand after the solve."""
        if not self.open_files:
            return
        scanner = self.open_files[0].scanner
        file = File(scanner.fork(scanner.place), self, self.workspace, False)
        scanner = file.scanner
        while scanner.token not in _BARRIERS and scanner.place != end:
            start = scanner.place
            is_bare = scanner.token in ("set", "param") and not scanner.statement_holds(":=")
            if is_bare and scanner.peek() not in self.workspace.entities:
                with suppress(Fault):  # it needs one that is not declared yet, and so must wait
                    self.statement(file)
                    self._read_early[start] = scanner.place
            scanner.rewind(start)
            scanner.skip_to({";"})
            scanner.advance()

    def _read_ahead(self, file: File) -> None:
        start = file.scanner.place
        while file.scanner.token in _OF_DATA:
            with Located(file.scanner.place):
                self.statement(file)
        self._read_early[start] = file.scanner.place

    def _parse_solve(self, commands: Commands, keyword: str) -> Command:
        place, select = commands.place, parse_problem_to_solve(commands)
        sink = commands.redirection()

        def run(scope: Scope) -> None:
            select(scope)
            message = self._solve(place)
            if sink:
                sink(f"{message}\n", scope)
                self.output.warning = None

        return run

    def _solve(self, place: int | None) -> str:
        workspace = self.workspace
        self.output.flush_warning()
        instance = self._instance()
        self._checked = set(workspace.checks)
        self._print_waiting()
        if not workspace.solves:
            self.overrides.check_names(workspace, may_come_later=True)
        began, processor_began = time.perf_counter(), time.process_time()
        with _collecting(self._collects), watching_interrupts() as was_pressed:
            scripted = workspace.options.get("cbs_options", "")
            solution = self._solver.solve(instance.model, scripted, workspace.problem.name)
            answer = solution.answer
            self._solves.append(Solve(answer.status, answer.objective))
            if answer.feasible or answer.status is not Status.INTERRUPTED or not self._answer:
                self._answer = answer
            if answer.status is Status.INTERRUPTED or was_pressed():
                raise KeyboardInterrupt
        results = Results(workspace, instance, solution)
        results.record(time.perf_counter() - began, time.process_time() - processor_began)
        workspace.solves += 1
        workspace.budget.restart()
        self._is_unsolved = False
        if not results.is_solved and workspace.number_option("solver_msg"):
            self.output.warning = (
                f"this solve ended as {answer.status}, and the script goes on",
                place,
            )
        return results.message


@contextmanager
def _collecting(is_enabled: bool) -> Iterator[None]:
    was_enabled = gc.isenabled()
    (gc.enable if is_enabled else gc.disable)()
    try:
        yield
    finally:
        (gc.enable if was_enabled else gc.disable)()
