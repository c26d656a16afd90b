"""Outages in a run's money: the prices that are billed, and who helped whom."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...agents.ems.horizon import Horizon
from ...market.settlement.scarcity import Buyer, without_scarcity
from ...market.settlement.trades import ClearedTrades
from ..community import Community
from .result import Result


def as_billed(community: Community, horizon: Horizon, trades: ClearedTrades) -> ClearedTrades:
    """A window's trades at the prices that go into the bills."""
    if community.spec.market.bill_scarcity or not (trades.config.topology.arcs or trades.shared_limits):
        return trades
    buyers = {
        name: Buyer(
            float(np.abs(site.tariff.buy_per_kwh).max()),
            site.lost_load_per_kwh,
            community.window(name, horizon).islanded[: horizon.committed],
        )
        for name, site in community.sites.items()
    }
    return without_scarcity(trades, buyers)


@dataclass(frozen=True)
class Help:
    """Who gave energy to others while service was short, and what each of the rest got."""

    helpers: list[str]
    supplied_kwh: dict[str, float]
    windows: list[int]
    """Those in which it happened."""
    relay_losses: dict[str, float]
    """By agent that keeps some energy and passes the rest on: what that rest cost it beyond what it was paid."""

    @classmethod
    def read(cls, community: Community, result: Result, served_more: list[str]) -> "Help":
        """An agent that passes energy on helps, unless it keeps some for service that it would lack alone."""
        grid, parts = community.grid, []
        for trades in result.parts("trades") if community.outages or served_more else ():
            step = ((trades["time"] - grid.start) // grid.step).to_numpy()
            short = trades["unbilled_per_kwh"].to_numpy() != 0
            for outage in community.outages:
                short |= (step >= outage.first) & (step < outage.end) & trades["buyer"].isin(outage.agents).to_numpy()
            parts.append(trades.assign(step=step)[short].astype({"seller": str, "buyer": str}))
        if not any(map(len, parts)):
            return cls([], {}, [], {})
        given = pd.concat([part for part in parts if len(part)])
        sent_kwh, got_kwh = (given.groupby(end)["sent_kw"].sum() * grid.step_hours for end in ("seller", "buyer"))
        kept_kwh = got_kwh.sub(sent_kwh, fill_value=0.0)
        helpers = [name for name in sent_kwh.index if kept_kwh[name] <= 0 or name not in served_more]
        supplied_kwh = kept_kwh[kept_kwh > 0]
        others = supplied_kwh.drop(helpers, errors="ignore")
        firsts = [horizon.first for horizon in community.horizons]
        windows = np.unique(np.searchsorted(firsts, given["step"], side="right") - 1).tolist()
        relays = [name for name in sent_kwh.index if name not in helpers]
        losses = {name: _relay_loss_per_hour(given, name) * grid.step_hours for name in relays}
        return cls(helpers, others.to_dict(), windows, losses)


def _relay_loss_per_hour(trades: pd.DataFrame, name: str) -> float:
    bought, sold = (trades[trades[end] == name] for end in ("buyer", "seller"))
    passed_on = min(sold["sent_kw"].sum() / bought["received_kw"].sum(), 1.0)
    paid = bought["sent_kw"] @ (bought["price_per_kwh"] + bought["fee_per_kwh"])
    return float(passed_on * paid - sold["sent_kw"] @ sold["price_per_kwh"])
