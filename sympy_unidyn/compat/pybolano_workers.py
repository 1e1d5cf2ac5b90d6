"""``mp_config``, and the worker processes that it governs.

Workers are forked. They so inherit the job instead of unpickling it, which would cost as much as doing it, and they
do not import the caller's script again, which therefore needs no ``__main__`` guard.
"""

import io
import multiprocessing
import os
import pickle
import signal
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from numbers import Integral
from time import process_time
from typing import Any
from weakref import WeakValueDictionary

from sympy import Expr

from ..errors import InvalidInput, shown
from ..families.family import Family
from ..kernel.form import Form
from ..kernel.sites import Site
from ..progress import tracked
from ..scalars.exact import Atom, Scalar

Job = Callable[[Expr], Form]

TRIAL_SECONDS = 0.05  # spent in this process, to learn how long the rest will take
WORTHWHILE_SECONDS = 0.25


class UnknownSetting(InvalidInput, KeyError):
    """``mp_config`` has no such key."""

    __str__ = InvalidInput.__str__


class Settings(dict):
    """A dict with the fixed keys ``enable``, ``num_cpus`` and ``min_num_args``."""

    def __setitem__(self, key: str, value: int) -> None:
        if key not in self:
            raise UnknownSetting(f"mp_config has the keys {', '.join(self)}, not {shown(key)}")
        if key != "enable" and (not isinstance(value, Integral) or (key == "num_cpus" and value < 1)):
            raise InvalidInput(f"mp_config[{key!r}] must be a positive integer, not {shown(value)}")
        super().__setitem__(key, max(value, 2) if key == "min_num_args" else value)

    def update(self, *args: Any, **settings: int) -> None:
        for key, value in dict(*args, **settings).items():
            self[key] = value


mp_config = Settings(enable=True, num_cpus=os.cpu_count() or 1, min_num_args=2)


# A forked worker finds the job's families at the addresses that they have here.
_families: WeakValueDictionary[int, Family] = WeakValueDictionary()


def _inherited_family(address: int) -> Family:
    return _families[address]


class _Packer(pickle.Pickler):
    """Packs the terms of a form. Sites and atoms are interned, so the receiver must look them up anew."""

    def reducer_override(self, part: object) -> tuple:
        if type(part) is Scalar:
            return Scalar, (part.terms,)
        if type(part) is Atom:
            return Atom, (part.kind, part.base, part.exponent, part.period, part.value)
        if type(part) is Site:
            return Site, (part.family, part.name, part.index)
        if isinstance(part, Family):
            _inherited_family(id(part))  # a family made after the fork cannot be sent
            return _inherited_family, (id(part),)
        return NotImplemented


def _work(job: Job, share: Sequence, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent takes Ctrl-C, and ends its workers
    packed = io.BytesIO()
    try:
        form = Form.sum(map(job, share))
        if not form.composites:
            _Packer(packed).dump(form.terms)
    except Exception:  # the parent does this share itself, and so raises the error in its own right
        packed = io.BytesIO()
    pipe.send_bytes(packed.getvalue())


def _shared_out(job: Job, items: Sequence) -> list[Form]:
    """The sum of each process's share. A share that a worker fails to deliver is done here."""
    count = min(mp_config["num_cpus"], len(items))
    own, *shares = (items[k::count] for k in range(count))
    context, workers = multiprocessing.get_context("fork"), []
    try:
        for share in shares:
            receiver, sender = context.Pipe(duplex=False)
            worker = context.Process(target=_work, args=(job, share, sender), daemon=True)
            worker.start()
            workers.append((worker, receiver))
            sender.close()
        forms = [Form.sum(map(job, tracked(own, "Ordering")))]
        for share, (_, receiver) in zip(shares, workers, strict=True):
            try:
                data = receiver.recv_bytes()
            except EOFError:
                data = b""
            forms.append(Form(pickle.loads(data)) if data else Form.sum(map(job, share)))
        return forms
    finally:
        for worker, receiver in workers:
            worker.kill()
            worker.join()
            receiver.close()


def _may_fork(items: Sequence) -> bool:
    return (
        bool(mp_config["enable"])
        and mp_config["num_cpus"] > 1
        and len(items) >= mp_config["min_num_args"]
        and "fork" in multiprocessing.get_all_start_methods()
        and not multiprocessing.current_process().daemon
    )


def summed_jobs(job: Job, items: Sequence, families: Callable[[], list[Family]]) -> Form:
    """The sum of ``job`` over ``items``. Its arithmetic is exact, so it does not depend on who does which."""
    forms: list[Form] = []
    if _may_fork(items):
        start = process_time()
        while len(forms) < len(items) and process_time() - start < TRIAL_SECONDS:
            forms.append(job(items[len(forms)]))
        rest = items[len(forms) :]
        if len(rest) > 1 and (process_time() - start) * len(rest) >= WORTHWHILE_SECONDS * len(forms):
            _families.update({id(family): family for family in families()})
            return Form.sum(forms + _shared_out(job, rest))
    return Form.sum([*forms, Form.sum(map(job, tracked(items[len(forms) :], "Ordering")))])
