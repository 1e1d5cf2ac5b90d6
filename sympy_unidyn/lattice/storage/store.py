"""A run's directory: checksummed manifests, each replaced atomically, and the row files that they list.

A row file counts only once a manifest lists it, and it is synced before that. So whenever the process stops,
the directory holds whole orders and unlisted leftovers, which the next writer removes.
"""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar, cast

from ...errors import InvalidType, shown
from ...version import __version__
from ..models.model import Model
from ..models.notation import Notation
from ..models.symmetry import Group
from .blocks import ROWS_FILE, Block, Damaged, Folder, StorageError, why_unreadable, writing
from .codec import Codec
from .layer import PackedLayer
from .model_codec import Fields, Json
from .records import Checkpoint, Record

T = TypeVar("T")

FORMAT, VERSION = "sympy_unidyn.lattice", 1
MODEL, CHECKPOINT, LOCK = "unidyn-model.json", "unidyn-checkpoint.json", "unidyn.lock"
_ORDER = re.compile(r"unidyn-order-(\d{4,})\.json")
_DRAFT = re.compile(r"unidyn-[0-9a-f]{16}\.tmp")
# Every file's size is checked on opening and its checksum on reading. Up to this total, opening checks both.
CHECKED_ON_OPENING = 1 << 28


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
        if data["version"] != VERSION:
            raise StorageError(
                f"{path} has format version {shown(data['version'])}, and this release reads version {VERSION}. "
                "Upgrade sympy_unidyn."
            )
        if _digest(data["content"]) != data["sha256"]:
            raise Damaged(path, "its checksum does not match")
        return decode(data["content"])
    except OSError as error:
        raise Damaged(path, why_unreadable(error)) from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise Damaged(path, "it is not a whole manifest of a run") from None


def _sync(directory: Path) -> None:
    with suppress(OSError):  # not every system can sync a directory
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _write(path: Path, content: Json) -> None:
    draft = path.with_name(f"unidyn-{os.urandom(8).hex()}.tmp")
    data = {"format": FORMAT, "version": VERSION, "sha256": _digest(content), "content": content}
    with writing(draft, durable=True) as file:
        file.write(json.dumps(data, separators=(",", ":")).encode())
    _sync(path.parent)
    try:
        os.replace(draft, path)
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}. Make room and repeat the call.") from None
    _sync(path.parent)


def own_files(directory: object) -> list[Path]:
    """The files in ``directory`` that a run wrote, in an order in which they are safe to remove."""
    path = as_directory(directory)
    names = sorted(os.listdir(path), reverse=True) if path.is_dir() else []
    kinds = re.escape(CHECKPOINT), _ORDER, ROWS_FILE, _DRAFT, re.escape(MODEL), re.escape(LOCK)
    return [path / name for kind in kinds for name in names if re.fullmatch(kind, name)]


def holds_run(directory: object) -> bool:
    return any(path.name == MODEL or _ORDER.fullmatch(path.name) for path in own_files(directory))


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The system releases the lock when its holder dies, so a kill never leaves it behind."""
    from filelock import FileLock, Timeout

    lock = FileLock(path / LOCK)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise StorageError(
            f"{path} is being written by another run. Wait for it to end, or use another directory."
        ) from None
    except OSError as error:
        raise StorageError(f"cannot write in the directory {path}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def clear(directory: object) -> None:
    """Remove the files that a run wrote, and no others."""
    if own_files(directory):
        with _locked(as_directory(directory)):
            for path in own_files(directory):
                if path.name != LOCK:  # a lock on a removed file would keep no one out
                    path.unlink()


def damaged_files(directory: object) -> list[tuple[Path, str]]:
    """Read every checksum. Returns each damaged file with what is wrong with it."""
    try:
        store = Store(as_directory(directory))
    except Damaged as error:
        return [(error.path, error.reason)]
    faults = []
    for name in store.manifests():
        try:
            faults += [(b.path, reason) for b in _blocks(store.load(name)) if (reason := b.fault())]
        except Damaged as error:
            faults.append((error.path, error.reason))
    return faults


def _blocks(content: Record | Checkpoint) -> list[Block]:
    if isinstance(content, Checkpoint):
        return [shard.block for shard in content.shards] + [run for _, _, run in content.runs]
    return [shard.block for shard in content.layer.shards] if isinstance(content.layer, PackedLayer) else []


def _order_name(order: int) -> str:
    return f"unidyn-order-{order:04}.json"


class Store:
    """An existing run. Only a store from ``writer`` may save."""

    def __init__(self, path: Path) -> None:
        if not holds_run(path):
            raise StorageError(f"{path} holds no stored run: it has no {MODEL}")
        self.path, self.folder = path, Folder(path, durable=True)
        self._description, (self.model, self.notation, self.group) = _read(
            path / MODEL, lambda data: (data, Codec.read_description(data))
        )
        self._identity = _digest(self._description)
        self._codec = Codec(self.model, self.folder)
        self._listed: dict[str, list[Block]] = {}
        self._checkpoint_order, self._checkpoint_step = 0, ""

    @classmethod
    @contextmanager
    def writer(cls, path: Path, model: Model, notation: Notation, group: Group) -> Iterator["Store"]:
        """Start a run, or reopen one of the same model. That keeps its group, whatever ``group`` is."""
        description = Codec.write_model(model, notation)
        with _locked(path):
            if not holds_run(path):
                _write(path / MODEL, {"model": description, "group": Codec.write_group(group)})
            store = cls(path)
            if differing := [k for k, own in description.items() if store._description["model"][k] != own]:
                raise StorageError(
                    f"{path} holds a run of another model (it differs in: {', '.join(differing)}). "
                    "Use another directory, or open this one with load_commutators."
                )
            store._survey()
            try:
                yield store
            except BaseException:
                # The files decide what is listed, since the failure may have come in the middle of a save.
                with suppress(StorageError, OSError):
                    store._survey()
                raise

    def manifests(self) -> list[str]:
        names = os.listdir(self.path)
        last = max((int(match[1]) for match in map(_ORDER.fullmatch, names) if match), default=0)
        return [_order_name(order) for order in range(1, last + 1)] + [CHECKPOINT] * (CHECKPOINT in names)

    def load(self, name: str) -> Record | Checkpoint:
        def decode(data: dict) -> Record | Checkpoint:
            if data["model"] != self._identity or name not in (CHECKPOINT, _order_name(data["order"])):
                raise Damaged(self.path / name, "it belongs to another run or order")
            if name != CHECKPOINT:
                return self._codec.read_record(data)
            self._checkpoint_order, self._checkpoint_step = data["order"], data["step"]
            return self._codec.read_checkpoint(data)

        return _read(self.path / name, decode)

    def records(self) -> list[Record]:
        """Orders 1 and up."""
        records = [cast(Record, self.load(name)) for name in self.manifests() if name != CHECKPOINT]
        blocks = [block for record in records for block in _blocks(record)]
        thorough = sum(block.size for block in blocks) <= CHECKED_ON_OPENING
        for block in blocks:
            if reason := block.fault(thorough):
                raise Damaged(block.path, reason)
        return records

    def _survey(self) -> None:
        self._listed = {name: _blocks(self.load(name)) for name in self.manifests()}
        self._remove_leftovers()

    def _remove_leftovers(self) -> None:
        listed = {block.name for blocks in self._listed.values() for block in blocks}
        for name in os.listdir(self.path):
            if (ROWS_FILE.fullmatch(name) or _DRAFT.fullmatch(name)) and name not in listed:
                (self.path / name).unlink(missing_ok=True)

    def save(self, order: int, record: Record) -> None:
        content = self._codec.write_record(record)
        _write(self.path / _order_name(order), content | {"model": self._identity, "order": order})
        self._listed[_order_name(order)] = _blocks(record)
        if order == self._checkpoint_order and self._listed.pop(CHECKPOINT, None) is not None:
            (self.path / CHECKPOINT).unlink()
        self._remove_leftovers()

    def _step(self, source: PackedLayer, keeps_rows: bool) -> str:
        """Another release may choose other representatives of the orbits, so it does not share a step."""
        return _digest([__version__, [shard.block.name for shard in source.shards], keeps_rows])

    def save_checkpoint(self, order: int, source: PackedLayer, keeps_rows: bool, state: Checkpoint) -> None:
        head: Fields = {"model": self._identity, "order": order, "step": self._step(source, keeps_rows)}
        _write(self.path / CHECKPOINT, self._codec.write_checkpoint(state) | head)
        self._checkpoint_order, self._listed[CHECKPOINT] = order, _blocks(state)
        self._remove_leftovers()

    def checkpoint(self, order: int, source: PackedLayer, keeps_rows: bool) -> Checkpoint | None:
        """Where this very step had got to, if it was under way."""
        if CHECKPOINT not in self._listed:
            return None
        state = cast(Checkpoint, self.load(CHECKPOINT))
        if (self._checkpoint_order, self._checkpoint_step) != (order, self._step(source, keeps_rows)):
            return None
        for block in _blocks(state):
            if reason := block.fault(thorough=False):
                raise Damaged(block.path, reason)
        return state
