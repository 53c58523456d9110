"""A comparison's results, as text, as HTML and as a DataFrame."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from wtgym.display.table import to_html
from wtgym.evaluation.results.leaderboard import estimates, leaderboard
from wtgym.evaluation.results.records import AgentResult, Results
from wtgym.evaluation.results.service import MEASURES

if TYPE_CHECKING:
    import pandas

__all__ = ["AgentResult", "Comparison"]  # Pickles of release 0.2.0 name them here.


@dataclass(frozen=True, eq=False)
class Comparison(Results):
    __doc__ = Results.__doc__

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas DataFrame with a row for each agent, and a column for each end of an interval."""
        try:
            import pandas
        except ModuleNotFoundError as error:
            raise ModuleNotFoundError("to_frame needs pandas: pip install pandas", name=error.name) from error

        def fields(*names: str) -> dict[str, object]:
            return {name: [getattr(r, name) for r in self.values()] for name in names}

        def with_interval(name: str) -> dict[str, object]:
            rows = [(e.value, *e.interval) if e else [np.nan] * 3 for e in estimates(self, name).values()]
            return dict(zip((name, f"{name}_low", f"{name}_high"), np.reshape(rows, (-1, 3)).T, strict=True))

        columns = with_interval("regret") | with_interval("difference")
        columns |= fields("utility", "utility_variance", "told", "runs_needed", "warning")
        columns |= {name: [(r.overall or {}).get(name, np.nan) for r in self.values()] for name in MEASURES}
        columns |= fields("group")
        if self.causal_bound is not None:
            columns |= with_interval("causal_regret")
        if all(r.target_shortfall is not None for r in self.values()):
            columns |= with_interval("target_shortfall")
        if any(r.share_missing is not None for r in self.values()):
            columns |= fields("unpenalised_utility", "share_missing")
        return pandas.DataFrame(columns, pandas.Index(list(self), name="agent"))

    def __repr__(self) -> str:
        from wtgym.display.terminal import to_text

        return to_text(leaderboard(self))

    def _repr_html_(self) -> str:
        return to_html(leaderboard(self))
