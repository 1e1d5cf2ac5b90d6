"""A run's directory: checksummed manifests, each replaced atomically, and the row files that they list.

A row file counts only once a manifest lists it, and it is synced before that. So whenever the process stops,
the directory holds whole orders and unlisted leftovers, which the next writer removes.

Damage costs only what it touches: a shard its order's strings, a manifest its order, a checkpoint its step.
"""

import hashlib
import json
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import TypeVar, cast

from ...errors import InvalidType, shown
from ...version import __version__
from ..models.model import Model
from ..models.notation import Notation
from ..models.symmetry import Group, trivial_group
from .blocks import Block
from .codec import Codec
from .faults import Damaged, StorageError, unreadable
from .folder import ROWS_FILE, Folder
from .layer import PackedLayer
from .locking import LOCK, locked
from .model_codec import Fields, Json
from .records import Checkpoint, Record
from .temporary import tidy_on_sigterm

T = TypeVar("T")

FORMAT, VERSION = "sympy_unidyn.lattice", 2
MODEL, MODEL_COPY, CHECKPOINT = "unidyn-model.json", "unidyn-model-copy.json", "unidyn-checkpoint.json"
_ORDER = re.compile(r"unidyn-order-(\d{4,})\.json")
_DRAFT = re.compile(r"unidyn-[0-9a-f]{16}\.tmp")


def as_directory(directory: object) -> Path:
    if not isinstance(directory, str | os.PathLike) or directory == "":
        raise InvalidType(f"directory takes a path such as 'runs/ising', not {shown(directory)}")
    return Path(directory).expanduser().absolute()


def _digest(content: Json) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _read(path: Path, decode: Callable[[dict], T]) -> T:
    """The decoded content of a manifest. Whatever ``decode`` cannot make sense of counts as damage."""
    try:
        data = json.loads(path.read_bytes())
        if data["format"] != FORMAT:
            raise ValueError
        if data["version"] > VERSION:
            raise StorageError(
                f"{path} has format version {shown(data['version'])}, and this release reads up to {VERSION}. "
                "Upgrade sympy_unidyn."
            )
        if _digest(data["content"]) != data["sha256"]:
            raise Damaged(path, "its checksum does not match")
        return decode(data["content"])
    except OSError as error:
        raise unreadable(path, error) from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise Damaged(path, "it is not a whole manifest of a run") from None


def _sync(directory: Path) -> None:
    with suppress(OSError):  # not every system can sync a directory
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _write(folder: Folder, name: str, content: Json) -> None:
    """Replace a manifest in one stroke."""
    draft, path = f"unidyn-{os.urandom(8).hex()}.tmp", folder.path / name
    data = {"format": FORMAT, "version": VERSION, "sha256": _digest(content), "content": content}
    folder.write(draft, [json.dumps(data, separators=(",", ":")).encode()])
    _sync(folder.path)
    try:
        replaced = path.stat().st_size if path.exists() else 0
        os.replace(folder.path / draft, path)
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}. Make room and repeat the call.") from None
    folder.count(-replaced)
    _sync(folder.path)


def own_files(directory: object) -> list[Path]:
    """The files in ``directory`` that a run wrote, in an order in which they are safe to remove."""
    path = as_directory(directory)
    names = sorted(os.listdir(path), reverse=True) if path.is_dir() else []
    kinds: tuple[str | re.Pattern[str], ...]
    kinds = re.escape(CHECKPOINT), _ORDER, ROWS_FILE, _DRAFT, *map(re.escape, (MODEL_COPY, MODEL, LOCK))
    return [path / name for kind in kinds for name in names if re.fullmatch(kind, name)]


def holds_run(directory: object) -> bool:
    return any(
        path.name in (MODEL, MODEL_COPY) or _ORDER.fullmatch(path.name) for path in own_files(directory)
    )


def clear(directory: object) -> None:
    """Remove the files that a run wrote, and no others."""
    if own_files(directory):
        with locked(as_directory(directory)):
            for path in own_files(directory):
                if path.name != LOCK:  # a lock on a removed file would keep no one out
                    path.unlink()


def damaged_files(directory: object) -> list[tuple[Path, str]]:
    """Read every checksum. Returns each damaged file with what is wrong with it."""
    try:
        store = Store(as_directory(directory))
    except Damaged as error:
        return [(error.path, error.reason)]
    faults = store.model_faults
    for name in store.manifests():
        try:
            content = store.load(name)
        except Damaged as error:
            faults.append(error)
            continue
        # A step that is short of room drops runs that its checkpoint still lists.
        dropped = {run for _, _, run in getattr(content, "runs", ()) if not run.path.exists()}
        faults += _faults([block for block in _blocks(content) if block not in dropped])
    return [(fault.path, fault.reason) for fault in faults]


def _faults(blocks: list[Block], thorough: bool = True) -> Iterator[Damaged]:
    for block in blocks:
        try:
            block.check(thorough)
        except Damaged as error:
            yield error


def _blocks(content: Record | Checkpoint | None) -> list[Block]:
    if isinstance(content, Checkpoint):
        return [shard.block for shard in content.shards] + [run for _, _, run in content.runs]
    layer = content and content.layer
    return [shard.block for shard in layer.shards] if isinstance(layer, PackedLayer) else []


def _order_name(order: int) -> str:
    return f"unidyn-order-{order:04}.json"


def _warn(fault: Damaged, consequence: str) -> None:
    warnings.warn(f"{fault.path} is damaged: {fault.reason}. {consequence}", stacklevel=2)


def _restore_model(path: Path, descriptions: list[Fields]) -> bool:
    """Write the model's file again, if the orders in ``path`` were computed for one of ``descriptions``."""
    identities = set()
    for name in filter(_ORDER.fullmatch, os.listdir(path)):
        with suppress(Damaged):
            identities.add(_read(path / name, lambda data: data["model"]))
    for description in descriptions:
        if identities <= {_digest(description)}:
            _write(Folder(path, durable=True), MODEL, description)
            return True
    return False


class Store:
    """An existing run. Only a store from ``writer`` may save."""

    def __init__(self, path: Path) -> None:
        """Read the model, from its copy if need be."""
        if not holds_run(path):
            raise StorageError(f"{path} holds no stored run: it has no {MODEL}")
        self.path, self.folder = path, Folder(path, durable=True)
        self.model_faults: list[Damaged] = []
        found = []
        for name in (MODEL, MODEL_COPY)[: 1 + (path / MODEL_COPY).exists()]:
            try:
                found.append(_read(path / name, lambda data: (data, Codec.read_description(data))))
            except Damaged as error:
                self.model_faults.append(error)
        if not found:
            advice = "Repeat the call with the model of this run, which writes the file again, or restore it."
            raise Damaged(path / MODEL, self.model_faults[0].reason, advice)
        self._description, (self.model, self.notation, self.group) = found[0]
        self._identity, self._codec = _digest(self._description), Codec(self.model, self.folder)
        self._listed: dict[str, list[Block]] = {}
        self._writes, self._checkpoint_order, self._checkpoint_step = False, 0, ""

    @classmethod
    @contextmanager
    def writer(cls, path: Path, model: Model, notation: Notation, group: Group) -> Iterator["Store"]:
        """Start a run, or reopen one of the same model. That keeps its group, whatever ``group`` is."""
        own = Codec.write_model(model, notation)
        descriptions: list[Fields] = [
            {"model": own, "group": Codec.write_group(g)} for g in (group, trivial_group(model))
        ]
        with tidy_on_sigterm(), locked(path):
            if not holds_run(path):
                _restore_model(path, descriptions)
            try:
                store = cls(path)
            except Damaged:
                if not _restore_model(path, descriptions):
                    raise
                store = cls(path)
            store._adopt(own)
            try:
                yield store
            except BaseException:
                # The files decide what is listed, since the failure may have come in the middle of a save.
                with suppress(StorageError, OSError):
                    store._survey()
                raise

    def _adopt(self, model: Fields) -> None:
        """Become the writer of a run of ``model``, and tidy its directory."""
        stored = self._description["model"]
        if differing := [
            key for key in model | stored if _digest(stored.get(key)) != _digest(model.get(key))
        ]:
            raise StorageError(
                f"{self.path} holds a run of another model (it differs in: {', '.join(differing)}). "
                "Use another directory, or open this one with load_commutators."
            )
        self._writes = True
        self._survey()
        for name in (MODEL, MODEL_COPY):
            if not (path := self.path / name).exists() or path in [fault.path for fault in self.model_faults]:
                _write(self.folder, name, self._description)

    def manifests(self) -> list[str]:
        names = os.listdir(self.path)
        last = max((int(match[1]) for match in map(_ORDER.fullmatch, names) if match), default=0)
        return [_order_name(order) for order in range(1, last + 1)] + [CHECKPOINT] * (CHECKPOINT in names)

    def load(self, name: str) -> Record | Checkpoint | None:
        """None for the checkpoint of another release, which may have chosen other representatives of the orbits."""

        def decode(data: dict) -> Record | Checkpoint | None:
            if data["model"] != self._identity:
                # Not for a writer to replace: it may be the model's file that is out of place.
                raise StorageError(
                    f"{self.path / name} belongs to another run than {MODEL}. Move one of them away."
                )
            if name != CHECKPOINT:
                if name != _order_name(data["order"]):
                    raise Damaged(self.path / name, "it belongs to another order")
                return self._codec.read_record(data)
            if data.get("release") != __version__:
                return None
            self._checkpoint_order, self._checkpoint_step = data["order"], data["step"]
            return self._codec.read_checkpoint(data)

        return _read(self.path / name, decode)

    def records(self) -> list[Record | None]:
        """Orders 1 and up, with None where a manifest is damaged.

        A writer reads every shard, and takes a layer with a damaged one as absent. A reader finds out on reading.
        """
        records: list[Record | None] = []
        for order, name in enumerate((name for name in self.manifests() if name != CHECKPOINT), 1):
            try:
                records.append(record := cast(Record, self.load(name)))
            except Damaged as fault:
                _warn(fault, f"Order {order} has to be computed again; the other orders are kept.")
                records.append(None)
                continue
            for found in islice(_faults(_blocks(record)), self._writes):
                _warn(found, f"The strings of order {order} are computed again if they are needed.")
                record.layer, record.kept = None, False
        while records and records[-1] is None:
            records.pop()
        return records

    def _survey(self) -> None:
        """List what the manifests list, and remove the rest."""
        self._listed = {}
        for name in self.manifests():
            try:
                if (content := self.load(name)) is None:
                    self.folder.remove(name)
                else:
                    self._listed[name] = _blocks(content)
            except Damaged as fault:
                if name == CHECKPOINT:
                    _warn(fault, "The step that was under way starts again; the finished orders are kept.")
                    self.folder.remove(name)
        self._remove_leftovers(ROWS_FILE, _DRAFT)

    def _remove_leftovers(self, *kinds: re.Pattern[str]) -> None:
        listed = {block.name for blocks in self._listed.values() for block in blocks}
        for name in os.listdir(self.path):
            if name not in listed and any(kind.fullmatch(name) for kind in kinds):
                self.folder.remove(name)

    def save(self, order: int, record: Record) -> None:
        content = self._codec.write_record(record)
        _write(self.folder, _order_name(order), content | {"model": self._identity, "order": order})
        self._listed[_order_name(order)] = _blocks(record)
        self.drop_checkpoint(order)

    def drop_checkpoint(self, order: int) -> None:
        """Remove the checkpoint if it is that of ``order``, and in any case the rows that nothing lists."""
        if order == self._checkpoint_order and self._listed.pop(CHECKPOINT, None) is not None:
            self.folder.remove(CHECKPOINT)
        self._remove_leftovers(ROWS_FILE)

    def _step(self, source: PackedLayer, keeps_rows: bool) -> str:
        return _digest([[shard.block.name for shard in source.shards], keeps_rows])

    def save_checkpoint(self, order: int, source: PackedLayer, keeps_rows: bool, state: Checkpoint) -> None:
        if CHECKPOINT in self._listed and self._checkpoint_order > order:
            return  # filling in an earlier order must not cost a later step its place
        head: Fields = {"model": self._identity, "order": order, "release": __version__}
        _write(
            self.folder,
            CHECKPOINT,
            {**self._codec.write_checkpoint(state), **head, "step": self._step(source, keeps_rows)},
        )
        self._checkpoint_order, self._listed[CHECKPOINT] = order, _blocks(state)
        self._remove_leftovers(ROWS_FILE)

    def checkpoint(self, order: int, source: PackedLayer, keeps_rows: bool) -> Checkpoint | None:
        """Where this very step had got to, if it was under way. A bucket that has lost a run is deferred."""
        if CHECKPOINT not in self._listed or self._checkpoint_order != order:
            return None
        state = cast(Checkpoint, self.load(CHECKPOINT))
        # The sums already hold the finished shards, so a damaged one cannot be taken out.
        if fault := next(_faults([shard.block for shard in state.shards]), None):
            _warn(fault, f"The step to order {order} starts again; the finished orders are kept.")
        if fault or self._checkpoint_step != self._step(source, keeps_rows):
            self.drop_checkpoint(order)
            return None
        state.share.deferred |= {
            (shape, part) for shape, part, run in state.runs if any(_faults([run], False))
        }
        for shape, part, run in state.runs:
            if (shape, part) in state.share.deferred:
                run.discard()
        state.runs = [run for run in state.runs if run[:2] not in state.share.deferred]
        return state
