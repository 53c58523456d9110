"""A process with some cells, and the pipes to it. cell.cc defines what they carry."""

import errno
import os
import select
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

import numpy as np

from wtgym._errors import Ns3Error
from wtgym.model.radio import Radio

COUNTS = ("frames", "received", "crowded_out", "busy_us")
"""What ends each reply."""
PATIENCE_SECONDS = 30.0
_LOSSES = ("given", None, "nakagami", "jakes")
_RUNS = 2**51  # Beyond this, ns-3's runs overlap with other streams.
_Poll = Callable[[float], list[tuple[int, int]]]


def settings(
    radio: Radio, physical: bool, slots: int, *, slot_us: int = 0, period_us: int = 0, overhear: bool = False
) -> list[float]:
    """Those that cells share. With `overhear` every station hears every frame, as in stock ns-3."""
    timing = slots, period_us or radio.period_us, slot_us or radio.slot_us, radio.payload, radio.data_rate
    losses = _LOSSES.index(radio.fading if physical else "given")
    power = radio.tx_power_dbm, radio.reference_loss_db, radio.path_loss_exponent
    fading = radio.nakagami_m or 1, radio.doppler_hz or 0
    return [len(radio.distance), *timing, losses, *power, *fading, overhear, *radio.distance]


class Cells:
    """A process with a cell for each key, which fixes its random streams. It must be closed."""

    def __init__(self, program: Path, keys: list[int], settings: list[float]) -> None:
        own = {name: value for name, value in os.environ.items() if not name.startswith("NS_")}
        try:
            self._errors = tempfile.TemporaryFile()  # noqa: SIM115
            # In its own session, Ctrl-C reaches only us. ns-3's variables would change the model unseen.
            self.process = subprocess.Popen(
                [program],
                0,
                None,
                subprocess.PIPE,
                subprocess.PIPE,
                self._errors,
                start_new_session=True,
                env=own,
            )
        except OSError as error:
            advice = (
                f" Delete {program}, and it will be compiled again." if error.errno == errno.ENOEXEC else ""
            )
            raise Ns3Error(f"ns-3 could not be started: {error}.{advice}") from None
        assert self.process.stdin and self.process.stdout
        self._to, self._from = self.process.stdin.fileno(), self.process.stdout.fileno()
        self._room, self._ready = _polls(self._to, self._from)
        self._unsent = np.array([len(keys), *settings, *(key % _RUNS for key in keys)], np.float64).tobytes()

    def send(self, request: bytes) -> None:
        """Ask."""
        rest, self._unsent = self._unsent + request, b""
        try:
            while rest := rest[os.write(self._to, rest) :]:
                _wait_for(self._room)
        except BrokenPipeError:
            self._died()

    def receive(self, size: int) -> bytes:
        """Wait for that many bytes of replies."""
        reply = b""
        while len(reply) < size:
            _wait_for(self._ready)
            if not (part := os.read(self._from, size - len(reply))):
                self._died()
            reply += part
        return reply

    def close(self) -> None:
        """End the process, whatever it is doing."""
        with self.process:
            self.process.kill()
        self._errors.close()

    def _died(self) -> NoReturn:
        self.process.kill()
        status = self.process.wait()
        self._errors.seek(0)
        said = " ".join(self._errors.read(400).decode(errors="replace").split())
        how = f"signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"exit status {status}"
        raise Ns3Error(f"ns-3 died with {how}{f': {said}' if said else ''}.") from None


def _polls(requests: int, replies: int) -> tuple[_Poll, _Poll]:
    """What waits for room in the first pipe, which then never blocks, and for data in the second."""
    if sys.platform == "win32":
        raise Ns3Error("ns-3 does not run on Windows.")
    os.set_blocking(requests, False)
    room, ready = select.poll(), select.poll()
    room.register(requests, select.POLLOUT)
    ready.register(replies, select.POLLIN)
    return room.poll, ready.poll


def _wait_for(poll: _Poll) -> None:
    if not poll(1000 * PATIENCE_SECONDS):
        raise Ns3Error(f"ns-3 gave no answer for {PATIENCE_SECONDS:g} s, so it was ended.")
