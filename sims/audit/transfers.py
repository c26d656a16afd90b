"""Prices, and the money that moves between agents beside their trades."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...inputs.arrays import Flags
from .evidence import Findings, Stored
from .links import Flows

CAP_IN_TARIFFS = 2.0
_BUILT_IN = ("alone", "central", "bilateral", "pool", "auction", "continuous")
"""The mechanisms whose every item the audit knows. It cannot ask their traits, since it shares no code with them."""
_NEGOTIATED = ("bilateral", "pool")
AT_THE_END = ("outage_costs", "sharing", "make_whole", "outage_help")
"""The items that are settled once the run is over, in their order."""


def _same(findings: Findings, what: str, value: pd.Series, expected: pd.Series) -> None:
    """What only one side has counts as zero on the other."""
    findings.equal("money", what, *value.align(expected, fill_value=0.0))


def audit_prices(stored: Stored, flows: Flows, highest_per_kwh: Mapping[str, float], findings: Findings) -> None:
    """The table of prices against the trades, and the cap on prices in an outage."""
    capped = not stored.scenario["market"].get("bill_scarcity", True) and stored.scenario["outages"]
    sums = []
    for trades in stored.parts("trades"):
        trades = trades.astype({"carrier": str, "buyer": str})
        volume_kw = trades["agreed_kw"] + trades.get("added_kw", 0.0)
        paid = trades.assign(paid=volume_kw * trades["price_per_kwh"], volume_kw=volume_kw, name=trades["carrier"])
        sums.append(paid.groupby(["name", "time"])[["paid", "volume_kw"]].sum())
        for buyer, own in trades.groupby("buyer") if capped and highest_per_kwh else ():
            cut_off = flows.islanded(buyer)[findings.clock.steps_of(own["time"])]
            what = f"{buyer} pays more than twice its highest tariff in an outage"
            findings.at_most("money", what, own["price_per_kwh"][cut_off], CAP_IN_TARIFFS * highest_per_kwh[buyer])
    total = pd.concat([own for own in sums if len(own)] or sums).groupby(level=[0, 1]).sum()
    listed = _listed_prices(stored, "trade")
    _same(findings, "a listed price is not the mean of its trades", listed, total["paid"] / total["volume_kw"])


def audit_unbilled(
    stored: Stored, flows: Flows, highest_per_kwh: Mapping[str, float], sheds: Mapping[str, Flags], findings: Findings
) -> None:
    """Which trades had their price capped. By how much, nothing else in a negotiation's result says."""
    rules, caps = stored.scenario["market"], dict[str, float]()
    for trades in stored.parts("trades"):
        if "unbilled_per_kwh" not in trades:
            return
        if rules.get("bill_scarcity", True):
            findings.equal("money", "a price is unbilled though scarcity is billed", trades["unbilled_per_kwh"], 0)
            continue
        # What balancing adds is mixed into the price.
        agreed = trades[(trades["agreed_kw"] > 0) & (trades.get("added_kw", 0.0) == 0)]
        for buyer, own in agreed.groupby("buyer", observed=True):
            price, unbilled = own["price_per_kwh"].to_numpy(), own["unbilled_per_kwh"].to_numpy()
            if (cut := unbilled != 0).any():
                cap = caps.setdefault(buyer, float(np.abs(price[cut]).max()))
                what = f"{buyer} has an unbilled_per_kwh where its price is not at the cap"
                findings.equal("money", what, price[cut] * np.sign(unbilled[cut]), cap)
            if rules["mechanism"] in _NEGOTIATED and buyer in sheds:
                # An order or an exact optimum can lie at the cap. A negotiation over lost load does not, to the digit.
                short = (sheds[buyer] & flows.islanded(buyer))[findings.clock.steps_of(own["time"])]
                at_cap = (price == CAP_IN_TARIFFS * highest_per_kwh[buyer]) & (price > 0)
                what = f"{buyer} has no unbilled_per_kwh where its price was capped"
                findings.equal("money", what, (short & at_cap & ~cut).sum(), 0)


def _listed_prices(stored: Stored, kind: str) -> pd.Series:
    prices = pd.concat([part[part["kind"] == kind].astype({"name": str}) for part in stored.parts("prices")])
    return prices.groupby(["name", "time"])["price_per_kwh"].sum(min_count=1)


def audit_transfers(
    stored: Stored, summary: Mapping[str, Any], owed: Mapping[str, Mapping[str, float]], findings: Findings
) -> None:
    """Each kind of transfer against its rule. `owed` holds the items that meters and trades account for."""
    ledger = stored.table("ledger")
    ledger = ledger[ledger["account"].isin(list(summary["agents"]))]
    if "limit_charges" in stored.table_names:
        _audit_limit_charges(stored, ledger, findings)
    rebates = ledger[ledger["item"].str.match("limit_rebate|spread_rebate")]
    shares = rebates.groupby(["window", "counterparty", "item"])["amount"]
    findings.equal("money", "a rebate is not shared equally", shares.max(), shares.min())
    known = {*AT_THE_END, "limit_price", "limit_rebate", *(item for items in owed.values() for item in items)}
    others = sorted(set(ledger["item"][~ledger["item"].isin(known) & ~ledger["item"].str.match("spread(_rebate)?:")]))
    if stored.scenario["market"]["mechanism"] in _BUILT_IN:
        findings.equal("money", f"money is moved for no rule, as {', '.join(others)}", len(others), 0)
    elif others:
        findings.notes.append(f"Of the mechanism's own items, only the sums are audited: {', '.join(others)}.")
    _audit_division(stored, summary, ledger, findings)


def _audit_limit_charges(stored: Stored, ledger: pd.DataFrame, findings: Findings) -> None:
    charges = stored.table("limit_charges")
    means = charges.rename(columns={"limit": "name"}).groupby(["name", "time"])["price_per_kwh"].mean()
    _same(findings, "a limit's listed price is not its members' mean", _listed_prices(stored, "limit"), means)
    owed = (charges["draw_kw"] * charges["price_per_kwh"]).groupby([charges["limit"], charges["agent"]]).sum()
    booked = ledger[ledger["item"] == "limit_price"].groupby(["counterparty", "account"])["amount"].sum()
    owed = owed.rename_axis(booked.index.names) * findings.clock.hours
    _same(findings, "a limit's price is charged wrongly", booked, owed)


def _audit_division(stored: Stored, summary: Mapping[str, Any], ledger: pd.DataFrame, findings: Findings) -> None:
    rules, fairness = stored.scenario["market"], summary["fairness"]
    accounts = stored.table("accounts").groupby("agent").sum()
    paid = {
        item: ledger[ledger["item"] == item].groupby("account")["amount"].sum().reindex(accounts.index, fill_value=0.0)
        for item in AT_THE_END
    }
    saved = pd.Series({name: own["alone_cost"] - own["cost"] for name, own in summary["agents"].items()})
    shared = saved + paid["make_whole"] + paid["outage_help"]
    if rules["sharing"] == "market":
        findings.equal("money", "savings are shared under no sharing rule", paid["sharing"], 0)
    elif rules["sharing"] == "nash":
        findings.equal("money", "nash does not share the saving equally", shared, shared.mean())
    elif rules["sharing"] == "shapley":
        _same(findings, "savings are not the Shapley values", shared, pd.Series(fairness["shapley"]["saving"]))
    scarce = stored.scenario["outages"] or (accounts["planned_alone_lost"] > accounts["planned_lost"]).any()
    if not scarce:
        findings.equal(
            "money", "help is paid for with no outage", paid["outage_costs"].abs() + paid["outage_help"].abs(), 0
        )

    gains = accounts["planned_alone_cost"] - accounts["planned_cost"] - paid["outage_costs"] - paid["sharing"]
    service = accounts["planned_alone_lost"] - accounts["planned_lost"]
    if rules.get("bill_scarcity", True):
        gains += service
    else:
        gains = gains.where(service <= 1e-3, gains.clip(lower=0))
    won, lost = gains.clip(lower=0).sum(), -gains.clip(upper=0).sum()
    moved = min(won, lost) if fairness["make_whole"] else 0.0
    due = moved * gains / np.where(gains > 0, won or 1.0, lost or 1.0)
    findings.equal("money", "losses are not made whole by the rule", paid["make_whole"], due)
