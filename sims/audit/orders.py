"""An order market's fills and payments against the trades and the spreads that came of them."""

from collections import defaultdict

import numpy as np
import pandas as pd

from .evidence import Findings, Stored
from .figures import Tally
from .transfers import CAP_IN_TARIFFS

_EXCHANGES = ("auction", "continuous")
_KEYS = ["window", "carrier", "agent"]


def audit_orders(stored: Stored, tally: Tally, findings: Findings) -> None:
    if "orders" not in stored.table_names or stored.scenario["market"]["mechanism"] not in _EXCHANGES:
        return
    starts = np.sort(findings.clock.steps_of(stored.table("windows")["time"]))
    hours, parts = findings.clock.hours, defaultdict(list)

    def add(name: str, rows: pd.DataFrame, agent: str, **columns: pd.Series) -> None:
        window = np.searchsorted(starts, findings.clock.steps_of(rows["time"]), side="right") - 1
        keys = {"window": window, "carrier": rows["carrier"].astype(str), "agent": rows[agent].astype(str)}
        parts[name].append(pd.DataFrame(keys | columns).groupby(_KEYS).sum())

    for orders in stored.parts("orders"):
        filled_kw, sign = orders["filled_kw"], np.where(orders["side"] == "buy", 1, -1)
        findings.at_most("limits", "an order is filled beyond its quantity", filled_kw, orders["quantity_kw"])
        findings.at_most("limits", "an order's fill is negative", -filled_kw, 0)
        add("orders", orders, "agent", net_kw=sign * filled_kw, owed=sign * orders["paid"], bid=filled_kw * (sign > 0))
    if "verdicts" in stored.manifest or not parts:
        return  # in a pilot, an agent may drop out between its orders and its trades
    for trades in stored.parts("trades"):
        agreed_kw, nothing = trades["agreed_kw"], 0.0 * trades["agreed_kw"]
        worth = agreed_kw * hours * (trades["price_per_kwh"] + trades.get("unbilled_per_kwh", 0.0))
        efficiency = np.array([link["efficiency"] for link in stored.scenario["links"]]).take(
            trades["link"], mode="clip"
        )
        # What balancing adds is mixed into the price, and hides that of the clearing.
        mixed = trades.get("added_kw", nothing)
        owed = worth + agreed_kw * hours * trades["fee_per_kwh"]
        add("trades", trades, "buyer", net_kw=agreed_kw * efficiency, owed=owed, mixed=mixed, bought_kw=agreed_kw)
        add("trades", trades, "seller", net_kw=-agreed_kw, owed=-worth, mixed=mixed, bought_kw=nothing)
    ordered = pd.concat(parts["orders"]).groupby(_KEYS).sum()
    # Orders for a community's shared energy only steer plans. What is shared comes from the meters.
    ordered = ordered[ordered.index.get_level_values("carrier") != "shared"]
    traded = pd.concat(parts["trades"]).groupby(_KEYS).sum() if parts["trades"] else ordered.iloc[:0]
    # A run that an earlier release began has no orders for its first windows.
    traded = traded[traded.index.isin(ordered.index.unique("window"), level="window")]
    both = ordered.index.union(traded.index)
    ordered = ordered.reindex(both, fill_value=0.0)
    traded = traded.reindex(columns=["net_kw", "owed", "mixed", "bought_kw"]).reindex(both, fill_value=0.0)
    findings.equal("balances", "an agent's filled orders are not its trades", ordered["net_kw"], traded["net_kw"])

    ledger = stored.table("ledger")
    rows = ledger[ledger["item"].str.startswith("spread:")]
    booked = rows.groupby([rows["window"], rows["item"].str.removeprefix("spread:"), rows["account"]])["amount"].sum()
    spread = booked.rename_axis(_KEYS).reindex(both, fill_value=0.0)
    known = traded["mixed"] == 0
    if not stored.scenario["market"].get("bill_scarcity", True):
        most = (
            CAP_IN_TARIFFS * hours * traded["bought_kw"] * both.get_level_values("agent").map(tally.highest_net_per_kwh)
        )
        dear = (traded["bought_kw"] > 0) & (~known | (ordered["owed"] - traded["owed"] > 0.999 * most))
        scarce = {*both[dear].unique("window"), *_scarce_windows(stored, starts, findings)}
        # Where scarcity may be in a window's spread, buyers are not charged it. Sellers never are.
        known &= (ordered["bid"] == 0) | ~both.isin(list(scarce), level="window")
    what = "what orders paid is not what their trades and the spread come to"
    findings.equal("money", what, ordered["owed"][known], (traded["owed"] + spread)[known])


def _scarce_windows(stored: Stored, starts: np.ndarray, findings: Findings) -> list[int]:
    """Those with an outage or a capped price."""
    scarce = np.zeros(findings.clock.steps, dtype=bool)
    for outage in stored.scenario["outages"]:
        scarce |= findings.clock.between(outage["start"], outage["end"])
    for trades in stored.parts("trades"):
        if "unbilled_per_kwh" in trades:
            scarce[findings.clock.steps_of(trades["time"])[trades["unbilled_per_kwh"] != 0]] = True
    return list(np.unique(np.searchsorted(starts, np.flatnonzero(scarce), side="right") - 1))
