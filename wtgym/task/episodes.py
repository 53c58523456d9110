"""What observation modes may read of the simulator, which stands above them."""

from collections.abc import Iterator, Mapping
from typing import Protocol

from wtgym._types import Floats, Ints
from wtgym.model.scenario import Scenario
from wtgym.model.utility import Utility


class Episodes(Protocol):
    """Episodes that are played side by side, each in a lane. `Simulator` describes each member."""

    lanes: int
    clients: int

    @property
    def own_utilities(self) -> Mapping[int, Utility]: ...
    @property
    def period(self) -> Ints: ...
    @property
    def time(self) -> Ints | Floats: ...
    @property
    def deliveries(self) -> Floats: ...
    @property
    def delivery_ratios(self) -> Floats: ...
    @property
    def power_parameters(self) -> tuple[Floats, Floats]: ...
    def scenario(self, lane: int) -> Scenario | None: ...
    def starting_bids(self, lane: int) -> Floats: ...
    def utilities(self) -> Iterator[tuple[slice | list[int], Utility]]: ...
