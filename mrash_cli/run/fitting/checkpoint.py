"""Checkpoints: what is finished, and the state of what is running, in one file without pickle."""

import dataclasses
import json
import logging
import pickle
import signal
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from mrash_cli.engine.inference.sampling import Chains
from mrash_cli.engine.inference.state import Ascent, NormalMeans, Point
from mrash_cli.engine.joint.chains import JointChains, Sums
from mrash_cli.engine.joint.moments import Moments
from mrash_cli.engine.joint.regression import JointState
from mrash_cli.engine.joint.start import JointStart
from mrash_cli.engine.likelihoods.interface import SampleFit, Working
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.priors.factors import Factors
from mrash_cli.engine.priors.scaling import Scaling
from mrash_cli.engine.priors.vectors import TraitPrior, VectorDraw, VectorPrior
from mrash_cli.engine.problem_setup import FitState
from mrash_cli.engine.results import BeforeBorrowing, Estimates
from mrash_cli.engine.studies.separate import StudyStart
from mrash_cli.errors import InputError, Terminated
from mrash_cli.io.output import Outputs
from mrash_cli.options.fit import FitOptions
from mrash_cli.run.fitting.outcome import Fitted, HeldOut, Outcome, SeparateFit, Skipped
from mrash_cli.run.signals import checkpoint_signals, handling
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

State = FitState | JointState

_STATES = FitState, Working, Scaling, BeforeBorrowing, Chains, Ascent, Point, NormalMeans
_JOINT_STATES = JointState, Moments, JointChains, Sums, VectorDraw, VectorPrior, Factors
_RESULTS = Estimates, SeparateFit, JointStart, TraitPrior, SampleFit, Fitted, HeldOut, Skipped
_KINDS = {kind.__name__: kind for kind in (*_STATES, *_JOINT_STATES, *_RESULTS, StudyStart)}
_PIECE_BYTES = 1 << 26  # One message of MPI-3 holds less than 2 GiB.


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    """JSON for a value, whose arrays are moved to ``arrays``."""
    if isinstance(value, np.ndarray):
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if isinstance(value, np.generic):
        return value.item()
    if dataclasses.is_dataclass(value):
        return {"kind": type(value).__name__, "fields": _encode(vars(value), arrays)}
    if isinstance(value, dict):
        return {"items": {key: _encode(item, arrays) for key, item in value.items()}}
    return [_encode(item, arrays) for item in value] if isinstance(value, list) else value


def _decode(value: Any, arrays: Any) -> Any:
    """The inverse of ``_encode``."""
    if not isinstance(value, dict):
        return [_decode(item, arrays) for item in value] if isinstance(value, list) else value
    if "array" in value:
        return arrays[value["array"]]
    if "kind" in value:
        return _KINDS[value["kind"]](**_decode(value["fields"], arrays))
    return {key: _decode(item, arrays) for key, item in value["items"].items()}


def _sent_by(sender: int, value: Any, team: Team) -> Any:
    """One rank's value, of any size, on every rank."""
    if team.ranks == 1:
        return value
    data = pickle.dumps(value) if team.rank == sender else b""
    received = bytearray()
    for start in range(0, team.gather(len(data))[sender], _PIECE_BYTES):
        piece = team.gather(data[start : start + _PIECE_BYTES])[sender]
        if team.rank != sender:
            received += piece
    return value if team.rank == sender else pickle.loads(received)


def _stop(number: int, note: str) -> NoReturn:
    message = f"Stopped by {signal.Signals(number).name}. {note}"
    if number == signal.SIGINT:  # Python callers expect the usual exception.
        logger.warning("%s", message)
        raise KeyboardInterrupt
    raise Terminated(message)


def ascents_of(states: Sequence[State]) -> list[Ascent]:
    return [state.ascent for state in states if isinstance(state, FitState) and state.ascent]


def _points(states: Sequence[State]) -> list[Point]:
    """Their residuals are each rank's own. A joint fit has all samples' residuals in every rank."""
    return [point for state in states if isinstance(state, FitState) for point in state.points()]


def checkpoint_suffix(command: str) -> str:
    return f".{command}.checkpoint.npz"


class Checkpoints:
    """Saves a run's state at intervals and on a scheduler's signal, and loads it for --resume.

    Each fit of one trait in one job has a key. ``finished`` maps keys to outcomes, and ``running``
    has the keys and states of the fits in progress. All MPI ranks must make the same calls in the
    same order.
    """

    def __init__(
        self, command: str, options: FitOptions, team: Team, fingerprint: Callable[[], str]
    ) -> None:
        self._options = options
        self._team = team
        self._find_fingerprint = fingerprint
        self._suffix = checkpoint_suffix(command)
        self.path = None if options.out is None else Path(options.out + self._suffix)
        self.finished: dict[str, Outcome] = {}
        self.running: tuple[list[str], list[Any]] = ([], [])
        self._saved_at = time.monotonic()
        self._lock = threading.Lock()
        self._sweeping = False
        self._signal = 0  # The first that asked the job to stop.
        if options.resume:
            self._load()

    @cached_property
    def _fingerprint(self) -> str:
        return self._find_fingerprint()

    def _load(self) -> None:
        state = _sent_by(0, self._read() if self._team.rank == 0 else None, self._team)
        if state is None:
            logger.info("There is no checkpoint to resume from: starting afresh.")
            return
        if state["fingerprint"] != self._fingerprint:
            raise InputError(
                f"{self.path} comes from other inputs, options, MPI ranks or another version.\n"
                "Repeat the command that wrote it, or leave out --resume to start afresh."
            )
        self.finished = state["finished"]
        self.running = state["keys"], state["states"]
        points = _points(state["states"])
        for point, residual in zip(points, state["residuals"][self._team.rank], strict=True):
            point.residual = residual
        done = max((ascent.iterations for ascent in ascents_of(state["states"])), default=0)
        finished = counted(len(self.finished), "fit")
        logger.info("Resuming at iteration %d, with %s finished.", done, finished)

    def _read(self) -> dict[str, Any] | None:
        if self.path is None or not self.path.exists():
            return None
        expected = self._fingerprint
        try:
            with open(self.path, "rb") as file, np.load(file) as arrays:
                encoded = json.loads(arrays["state"].tobytes())
                fingerprint = encoded["items"]["fingerprint"]
                if fingerprint != expected:  # Another version's records may not decode.
                    return {"fingerprint": fingerprint}
                return dict(_decode(encoded, arrays))
        except Exception as error:  # zipfile, json and numpy each have errors of their own.
            raise InputError(
                f"{self.path} is damaged ({error}). Leave out --resume to start afresh."
            ) from error

    def _save(self) -> None:
        keys, states = self.running
        own = [point.residual for point in _points(states)]
        residuals = [_sent_by(rank, own, self._team) for rank in range(self._team.ranks)]
        state = {
            "keys": keys,
            "states": states,
            "residuals": residuals,  # Each rank holds those of its own samples.
            "fingerprint": self._fingerprint,
            "finished": dict(self.finished),
        }
        if self._team.rank == 0:
            arrays: dict[str, Any] = {}
            text = json.dumps(_encode(state, arrays)).encode()
            with (
                Outputs(str(self._options.out), [], []) as outputs,
                open(outputs.path(self._suffix), "wb") as file,
            ):
                np.savez(file, state=np.frombuffer(text, np.uint8), **arrays)
            logger.info("Checkpoint written to %s.", self.path)
        self._team.gather(None)  # No rank may end the job before the file is whole.
        self._saved_at = time.monotonic()

    def _save_if_due(self) -> None:
        due = time.monotonic() - self._saved_at >= self._options.checkpoint_every
        due, stop = self._team.sum(np.array([due, self._signal], float))
        if self.path and (due or stop):
            self._save()
        if stop:
            number = max(self._team.gather(self._signal))
            _stop(number, f"--resume continues from {self.path}.")

    def after_sweep(self, keys: list[str], states: list[Any]) -> None:
        self._sweeping = True
        self.running = keys, states
        self._save_if_due()

    def after_fits(self, outcomes: dict[str, Outcome]) -> None:
        with self._lock:
            self.finished |= outcomes
            if outcomes.keys() & self.running[0]:
                self._sweeping = False
                self.running = [], []
            self._save_if_due()

    def catching_signals(self) -> AbstractContextManager[None]:
        """Within this block, a scheduler's signal saves a checkpoint and stops the run.

        That waits for the end of the sweep, since in mid-sweep a state is half changed.
        """

        def ask_to_stop(number: int, _: object) -> None:
            is_repeated = bool(self._signal)
            self._signal = self._signal or number
            if not (self._sweeping or self._team.ranks > 1 or self.finished or is_repeated):
                _stop(number, "There was nothing to save yet.")

        numbers = checkpoint_signals(under_mpi=self._team.ranks > 1) if self.path else []
        return handling(numbers, ask_to_stop)

    def discard(self) -> None:
        if self.path and self._team.rank == 0:
            self.path.unlink(missing_ok=True)
