"""The `option` command."""

from collections.abc import Callable
from fnmatch import fnmatchcase

from pyomo_cbs.ampl.commands.context import Commands, Reader
from pyomo_cbs.ampl.commands.control import Command
from pyomo_cbs.ampl.commands.selection import environment_member
from pyomo_cbs.ampl.model.options import inherited
from pyomo_cbs.ampl.model.problems import NamedProblem
from pyomo_cbs.ampl.parsing import words
from pyomo_cbs.ampl.parsing.declarations import KEYWORDS
from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.nodes import Scope
from pyomo_cbs.ampl.syntax.printf import quoted


def _option(commands: Commands, keyword: str) -> Command:
    scanner, workspace, host = commands.scanner, commands.workspace, commands.host
    place = commands.place
    commands.reaches_far()
    settings = []
    while scanner.token not in (";", "}", "", ">", ">>"):
        owner = _owner(commands)
        name, value = words.option_setting(
            commands.parser, lambda word: commands.is_keyword(word) or word in KEYWORDS
        )
        settings.append((owner, name, value))
        if not scanner.accept(","):
            break
    say = commands.redirection() or commands.say

    def show(options: dict[str, str], pattern: str, scope: Scope) -> None:
        names = [name for name in sorted(options) if fnmatchcase(name, pattern)]
        for name in names or [pattern]:
            value = options.get(name, inherited(name))
            say(f"option {name} {value if value.isdigit() else quoted(value)};\n", scope)

    def run(scope: Scope) -> None:
        if not settings:
            show(workspace.options, "*", scope)
        for owner, name, value in settings:
            options, option = owner(scope), name(scope)
            if value is None:
                show(options, option, scope)
                continue
            text = options[option] = value(scope)
            if option == "randseed":
                workspace.random.seed(text)
            host.option_was_set(option, text, place)

    return run


def _owner(commands: Commands) -> Callable[[Scope], dict[str, str]]:
    """The options that `Master.` before a name stands for; without it, the current ones."""
    scanner, workspace = commands.scanner, commands.workspace
    name = scanner.token
    if scanner.peek() in (".", "["):
        is_environment = name in workspace.environments or scanner.peek() == "["
        if is_environment and name not in workspace.entities:
            options = environment_member(commands, scanner.advance())
            scanner.expect(".")
            return options
        entity, key = commands.member()
        if not isinstance(entity, NamedProblem):
            raise Fault(f"{name} is not a problem or an environment")
        scanner.expect(".")
        return lambda scope: entity.member(key.evaluate(scope)).options
    return lambda scope: workspace.options


READERS: dict[str, Reader] = {"option": _option, "options": _option}
