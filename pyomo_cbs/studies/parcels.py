"""Models as they travel to a worker, which may not share a disk with us."""

import shutil
import sys
import tempfile
import threading
import types
import uuid
import weakref
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import Any

import cloudpickle
from pyomo.core.expr import ExpressionBase

from pyomo_cbs.model.calling.fingerprint import LIBRARIES, Digests, Fingerprints
from pyomo_cbs.model.memory import Memory, WarmStart
from pyomo_cbs.sources import build_model, set_params
from pyomo_cbs.studies.digest import model_digest
from pyomo_cbs.studies.errors import StudyError
from pyomo_cbs.studies.loading import param_values

_local = threading.local()


@dataclass(frozen=True)
class Parcel:
    """A pickled model or function, or else files: `paths` names the model file and its data."""

    pickled: bytes = b""
    paths: tuple[str, ...] = ()
    files: Mapping[str, bytes] = field(default_factory=dict)
    runs_code: bool = False  # the user's Python builds the model, so it may depend on anything
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def size(self) -> int:
        """In bytes."""
        return len(self.pickled) + sum(map(len, self.files.values()))


class Unpacked:
    """A worker's own copy of a parcel, which keeps the model of the last case."""

    def __init__(self, parcel: Parcel) -> None:
        self.parcel = parcel
        self._source = cloudpickle.loads(parcel.pickled) if parcel.pickled else None
        self._case: int | None = None
        self._model: Any = None
        self.digest = ""
        self._fingerprints: Fingerprints | None = None  # of the model's boxes, before any solve
        self._pinned: Digests = {}
        self.param_values: dict[str, float | str] = {}
        self._memory = Memory()
        self._warm_starts: dict[tuple[str, int], WarmStart] = {}
        self._root: Path | None = None
        if not all(_holds(path, content) for path, content in parcel.files.items()):
            self._root = Path(tempfile.mkdtemp(prefix="cbs-model-"))
            weakref.finalize(self, shutil.rmtree, self._root, ignore_errors=True)
            for path, content in parcel.files.items():
                self._place(path).parent.mkdir(parents=True, exist_ok=True)
                self._place(path).write_bytes(content)

    def model(self, case: int, params: Mapping[str, Any]) -> Any:
        """Solving leaves a model as it is, so the runs of a case share one."""
        if case != self._case:
            self._case = None
            self._set_aside_state()
            self._model = self.build(params)
            fingerprints = self._new_fingerprints()
            with self.running():
                self.digest = model_digest(self._model, fingerprints)
            self._fingerprints = fingerprints if fingerprints.seen else None
            # A function need not give a Param the very value of its argument of that name.
            self.param_values = param_values(self._model.model(), params)
            self._case = case
        return self._model

    def memory(self, method: str, seed: int, options: Mapping[str, Any]) -> Memory:
        """Under `warmstart`, a run starts from the last one here of its own method and seed."""
        kept = self._warm_starts if options.get("warmstart") else {}
        self._memory.warm = kept.setdefault((method, seed), WarmStart())
        return self._memory

    def _new_fingerprints(self) -> Fingerprints:
        paths = self.parcel.paths
        return Fingerprints(self._pinned, str(self._place(paths[0]).parent) if paths else "")

    def _set_aside_state(self) -> None:
        """What a black box has counted or cached in the last case's solves is not the model's."""
        before, self._fingerprints = self._fingerprints, None
        if before is None:
            return
        with self.running(), suppress(Exception):
            model_digest(self._model, after := self._new_fingerprints())
            self._pinned = before.pins(after)
        if self._pinned and self.parcel.pickled:
            self._source = cloudpickle.loads(self.parcel.pickled)

    def build(self, params: Mapping[str, Any]) -> Any:
        if self._source is None:
            with self.running():
                return build_model(*map(self._place, self.parcel.paths), params=params)
        if self.parcel.runs_code:
            return build_model(self._source, params=params)
        # Every case sets the same Params, so none lingers. A block uses its model's too.
        set_params(self._source.model(), params)
        return self._source

    def running(self) -> AbstractContextManager[None]:
        """For building and for solving, as a script's black box may import when it is called."""
        if self.parcel.runs_code and self.parcel.files:
            return importable([self._place(path) for path in self.parcel.files])
        return nullcontext()

    def _place(self, path: str) -> Path:
        return self._root.joinpath(*Path(path).parts[1:]) if self._root else Path(path)


def unpack(parcel: Parcel) -> Unpacked:
    """This thread's copy. Runs arrive model by model, so only the last is kept."""
    if not hasattr(_local, "unpacked") or _local.unpacked.parcel.key != parcel.key:
        _local.unpacked = Unpacked(parcel)
    return _local.unpacked


@contextmanager
def importable(files: list[Path]) -> Iterator[None]:
    """A script's neighbours. They are unloaded after, as the next script may reuse their names."""
    fresh = [path for path in files if path.suffix == ".py" and path.stem not in sys.modules]
    folder = str(files[0].parent)
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.path.remove(folder)
        for path in fresh:
            sys.modules.pop(path.stem, None)


def pickled(source: Any, name: str) -> bytes:
    """With the code of the user's loose modules, which a worker may be unable to import."""
    with suppress(Exception):  # such a module may hold a lock, say; then workers must import it
        return _dumps(source, with_loose_modules=True)
    try:
        return _dumps(source, with_loose_modules=False)
    except Exception as error:
        raise StudyError(
            f"{name} cannot be sent to a worker ({error}). "
            "Give a function that builds the model, and all that it needs, when it is called"
        ) from None


def _dumps(source: Any, with_loose_modules: bool) -> bytes:
    stream = BytesIO()
    pickler = _Pickler(stream, with_loose_modules)
    try:
        pickler.dump(source)
    finally:
        for module in pickler.registered:
            cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


class _Pickler(cloudpickle.Pickler):
    def __init__(self, stream: BytesIO, with_loose_modules: bool) -> None:
        super().__init__(stream)
        self.registered: list[types.ModuleType] = []
        self._with_loose_modules = with_loose_modules
        self._nodes: set[int] = set()

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, ExpressionBase) and id(obj) not in self._nodes:
            # Pickle recurses. With the operands written first, it never has far to go.
            return _blank_node, (type(obj), self._operands_first(obj)), obj.__getstate__()
        if type(obj) is weakref.ref and obj() is not None:
            return weakref.ref, (obj(),)  # as from a state variable to its DerivativeVar
        module = obj if isinstance(obj, types.ModuleType) else None
        if isinstance(obj, types.FunctionType | type):
            module = sys.modules.get(obj.__module__)
        if module and self._with_loose_modules and _is_loose(module):
            cloudpickle.register_pickle_by_value(module)
            self.registered.append(module)
        return super().reducer_override(obj)

    def _operands_first(self, root: Any) -> list[Any]:
        order, todo = [], [(root, False)]
        while todo:
            node, ready = todo.pop()
            if ready:
                order.append(node)
            elif isinstance(node, ExpressionBase) and id(node) not in self._nodes:
                self._nodes.add(id(node))
                todo += [(node, True), *((operand, False) for operand in node.args)]
        return order[:-1]


def _blank_node(kind: type, _operands: list[Any]) -> Any:
    """The operands are an argument only so that they are unpickled before the node's state."""
    return object.__new__(kind)


def _is_loose(module: types.ModuleType) -> bool:
    """Whether it is a lone .py file outside the installed libraries, and not yet registered."""
    file = getattr(module, "__file__", None) or ""
    return (
        file.endswith(".py")
        and not file.startswith(LIBRARIES)
        and sys.modules.get(module.__name__) is module
        and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
        and not Path(file).with_name("__init__.py").exists()
    )


def _holds(path: str, content: bytes) -> bool:
    try:
        return Path(path).read_bytes() == content
    except OSError:
        return False
