"""Run the files up to the first `solve`, which is what `load` means."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_cbs.ampl.commands import READERS
from pyomo_cbs.ampl.commands.context import Commands, Site
from pyomo_cbs.ampl.commands.control import Command, Stop
from pyomo_cbs.ampl.commands.script import MAY_SOLVE, File, Script, data_section_after, may_solve
from pyomo_cbs.ampl.commands.statements import parse_problem_to_solve
from pyomo_cbs.ampl.model.instance import build_model
from pyomo_cbs.ampl.syntax.faults import Fault, Located
from pyomo_cbs.ampl.syntax.nodes import Scope
from pyomo_cbs.ampl.syntax.scanner import MODEL, WORDS, Scanner, unquote


class Loading(Script):
    stops_at_solve = True

    def __init__(self, paths: Sequence[Path], params: Mapping[str, Any]) -> None:
        super().__init__(paths, params)
        self.readers = READERS | {"solve": self._parse_solve}
        self._has_stopped = False

    def run(self) -> None:
        for position in range(len(self.paths)):
            self.read_named(position)
        if not self.workspace.entities:
            raise Fault("there is no model in this file")
        self.overrides.check_names(self.workspace)

    def _parse_solve(self, commands: Commands, keyword: str) -> Command:
        place, select = commands.place, parse_problem_to_solve(commands)
        commands.scanner.skip_statement()
        site = commands.site()

        def run(scope: Scope) -> None:
            select(scope)
            self._stop(site, place)

        return run

    def _stop(self, site: Site, place: int) -> None:
        sites = [site, *(file.site for file in self.open_files if file.site)]
        if self._has_stopped or any(
            each.loops or self._solves(each.scanner, each.end, set()) for each in sites
        ):
            self.workspace.note(
                "the model is loaded as it is at this solve, and later solves are left out; "
                "the cbs command and pyomo_cbs.run make them all",
                place,
            )
        self._has_stopped = True
        raise Stop

    def _solves(self, scanner: Scanner, place: int, seen: set[str]) -> bool:
        """Whether `solve` stands after this place, or in a file that is included there."""
        if not scanner.holds(MAY_SOLVE, place):
            return False
        scanner, files = scanner.fork(place), self.workspace.files
        while token := scanner.advance():
            if token == "solve":
                return True
            if token in ("include", "commands"):
                scanner.switch(WORDS)
                name = unquote(scanner.advance())
                scanner.switch(MODEL)
                with suppress(Fault):
                    path = files.find(name, scanner.path)
                    inner = files.scanner(path, files.text(path))
                    if name not in seen and self._solves(inner, inner.place, seen | {name}):
                        return True
        return False

    def command(self, file: File) -> None:
        try:
            super().command(file)
        except Stop:
            # GNU MathProg has the data after the solve.
            is_due = len(self.open_files) == 1 and not self.has_data
            section = data_section_after(file.scanner) if is_due else None
            if section is None or (may_solve(section) and not self._lacks_data()):
                raise
            file.scanner.rewind(section.place)

    def _lacks_data(self) -> bool:
        return any(
            entity.is_data and not (entity.definition or entity.default or entity.given)
            for entity in self.workspace.entities.values()
        )


@dataclass(frozen=True)
class AmplScript:
    model: Any
    options: dict[str, str]  # as `option` commands had set them at the first `solve`


def read_script(
    path: str | PathLike[str], *data: str | PathLike[str], params: Mapping[str, Any] | None = None
) -> AmplScript:
    """Read a model or script and its data files. `params` overrides parameters and sets."""
    script = Loading([Path(file) for file in (path, *data)], params or {})
    try:
        # Little made here is garbage, and looking for some would take most of the time.
        with PauseGC(), Located(None):
            script.run()
            model = build_model(script.workspace, Path(path).stem)
            return AmplScript(model, script.workspace.options)
    except Fault as fault:
        raise script.error(fault) from None
