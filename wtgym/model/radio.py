"""Physical links, which only ns-3 can play, and how long an 802.11b attempt takes on them."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import InputError, unknown_name
from wtgym._types import Floats
from wtgym.model.checks import Rule, check_length, client_values, number, whole_number
from wtgym.model.frozen import Frozen

DATA_RATES = (1, 2, 5.5, 11)
_DIFS_US, _SIFS_US, _PREAMBLE_US, _ACK_TIMEOUT_US = 50, 10, 192, 222
_ROUND_TRIP_US = 7  # At the greatest distance.
_HEADER_BYTES, _ACK_BYTES, _MOST_BYTES = 36, 14, 2296
_PARAMETERS = {"nakagami": "nakagami_m", "jakes": "doppler_hz"}


def _between(least: float, most: float, unit: str = "") -> Rule:
    return Rule(lambda x: (x >= least) & (x <= most), f"from {least:g} to {most:g} {unit}".rstrip())


RULES = {
    "distance": _between(1, 1000, "metres"),
    "doppler_hz": _between(0.01, 10_000, "Hz"),
    "nakagami_m": _between(0.5, 100),
    "path_loss_exponent": _between(1, 10),
    "reference_loss_db": _between(0, 200, "dB"),
    "tx_power_dbm": _between(-50, 50, "dBm"),
    "payload": _between(1, _MOST_BYTES, "bytes"),
    "data_rate": Rule(lambda x: np.isin(x, DATA_RATES), "one of 802.11b's: 1, 2, 5.5 or 11 Mb/s"),
    "period_ms": _between(0.1, 60_000, "ms"),
}


def _checked(name: str, value: float) -> float:
    return number(name, value, RULES[name])


@dataclass(frozen=True, init=False, eq=False)
class Radio(Frozen):
    """Physical 802.11b links, as a condition of a scenario that `compare` plays with `ns3=True`.

    Args:
        distance: each client's distance from the access point, in metres.
        fading: "jakes", which is Rayleigh fading that changes over time; "nakagami", which is drawn anew for
            each frame; or None.
        doppler_hz: how fast Jakes fading changes. At 2.4 GHz it is 8 Hz for each m/s.
        nakagami_m: the shape of Nakagami fading; by default 1, which is Rayleigh.
        path_loss_exponent, reference_loss_db: log-distance path loss, from its value at one metre.
        tx_power_dbm: that of the access point and of the clients' ACKs.
        payload, data_rate, period_ms: in bytes, Mb/s and ms. The defaults are the paper's Table I.
    """

    distance: Floats
    fading: Literal["jakes", "nakagami"] | None
    doppler_hz: float | None
    nakagami_m: float | None
    path_loss_exponent: float
    reference_loss_db: float
    tx_power_dbm: float
    payload: int
    data_rate: float
    period_ms: float

    def __init__(
        self,
        distance: ArrayLike,
        *,
        fading: Literal["jakes", "nakagami"] | None = None,
        doppler_hz: float | None = None,
        nakagami_m: float | None = None,
        path_loss_exponent: float = 3,
        reference_loss_db: float = 40.1,
        tx_power_dbm: float = 16,
        payload: int = 160,
        data_rate: float = 11,
        period_ms: float = 20,
    ) -> None:
        distance = client_values("distance", distance, RULES["distance"])
        if not distance.ndim or not distance.size:
            raise InputError("distance must be a list with one value for each client, and at least one.")
        if fading is not None and str(fading) not in _PARAMETERS:
            raise unknown_name("fading", str(fading), _PARAMETERS, "For none, leave it out.")
        own = {"doppler_hz": doppler_hz, "nakagami_m": nakagami_m}
        for kind, name in _PARAMETERS.items():
            if own[name] is not None and fading != kind:
                why = " Nakagami fading is drawn anew for each frame." if fading == "nakagami" else ""
                raise InputError(f'{name} would have no effect: it is for fading = "{kind}".{why}')
        if fading == "jakes" and doppler_hz is None:
            raise InputError("Jakes fading needs doppler_hz. At 2.4 GHz it is 8 Hz for each m/s.")
        self._set(
            distance=distance,
            fading=fading,
            payload=whole_number("payload", payload, 1, _MOST_BYTES),
            **{name: None if value is None else _checked(name, value) for name, value in own.items()},
            path_loss_exponent=_checked("path_loss_exponent", path_loss_exponent),
            reference_loss_db=_checked("reference_loss_db", reference_loss_db),
            tx_power_dbm=_checked("tx_power_dbm", tx_power_dbm),
            data_rate=_checked("data_rate", data_rate),
            period_ms=_checked("period_ms", period_ms),
        )
        if not self.slots:
            raise InputError(f"period_ms is {period_ms:g}, but one attempt takes {self.slot_us:,} µs.")

    @property
    def slot_us(self) -> int:
        """The longest that an attempt takes once the medium is free, rounded up to 10 µs."""
        data, ack = (
            _PREAMBLE_US + math.ceil(8 * size / self.data_rate)
            for size in (self.payload + _HEADER_BYTES, _ACK_BYTES)
        )
        return 10 * math.ceil((_DIFS_US + data + max(_SIFS_US + ack + _ROUND_TRIP_US, _ACK_TIMEOUT_US)) / 10)

    @property
    def period_us(self) -> int:
        """The period, to the nearest microsecond."""
        return round(self.period_ms * 1000)

    @property
    def slots(self) -> int:
        """How many attempts fit a period."""
        return self.period_us // self.slot_us

    def check(self, clients: int, slots: int, report_channels: bool) -> None:
        """Raise unless it fits a scenario."""
        check_length("distance", self.distance, clients)
        if slots > self.slots:
            raise InputError(
                f"a period has {slots:,} slots, but only {self.slots:,} attempts of {self.slot_us:,} µs fit "
                f"{self.period_ms:g} ms. Raise period_ms to {slots * self.slot_us / 1000:g}, or use fewer."
            )
        if report_channels:
            raise InputError(
                "report_channels shows each period's reliabilities, which physical links do not have."
            )
