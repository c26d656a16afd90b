"""When a run spreads over processes, and that they then work at the same time."""

from contextlib import closing

import pytest

from gridparley import RunError
from gridparley.market.admm.orders import Order
from gridparley.network.conversation import Conversation
from gridparley.network.router import MessageRouter, converse
from gridparley.sims.community import Community
from gridparley.sims.model import CommunityModel
from gridparley.sims.parallel.pool import WorkerPool
from gridparley.sims.parallel.workload import is_light
from support.scenarios import site, small

LOAD = {"type": "load", "power_kw": 3}
ENGINE = {
    "type": "chp",
    "corners": [{"electric_kw": power, "heat_kw": heat} for power, heat in ((8, 0), (7, 9), (3, 5), (4, 0))],
    "cost_per_electric_kwh": 0.2,
}


@pytest.mark.parametrize(
    ("sites", "days", "more", "light"),
    [(12, 1, {}, True), (40, 1, {}, False), (6, 7, {}, False), (4, 1, {"engine": ENGINE}, False)],
)
def test_only_a_few_small_linear_sites_stay_in_one_process(sites, days, more, light):
    agents = {f"site{number}": site(use=LOAD, **more) for number in range(sites)}
    community = Community.read(small(agents, "15min", days))
    model = CommunityModel(community, workers=1)
    assert is_light(community, list(model.sites.values())) == light
    model.close()


def test_a_router_hands_mail_over_before_it_works_on():
    """a wakes b at home and c elsewhere. b and c must then work in the same turn."""
    worked, turns = {}, []

    async def script(mailbox):
        if mailbox.name == "a":
            mailbox.broadcast("bc", Order(action="close"))
        else:
            await mailbox.receive("a", Order)
        worked[mailbox.name] = len(turns)

    def router(names):
        own = {name: Conversation(name, "clearing", script) for name in names}
        return MessageRouter(own, lambda: [conversation.advance() for conversation in own.values()], None, 2)

    routers = {names: router(names) for names in ("ab", "c")}

    def turn(mail):
        turns.append(mail)
        return [own.turn([item for item in mail if item.recipient in names]) for names, own in routers.items()]

    converse(turn)
    assert worked == {"a": 1, "b": 2, "c": 2}


def answer(worker, word):
    if word == "fail" and worker == "first":
        raise RunError("no")
    return worker, word


def test_an_error_in_the_first_worker_leaves_no_answer_unread():
    with closing(WorkerPool(["first", "second"])) as pool:
        with pytest.raises(RunError):
            pool.ask(answer, [("fail",)] * 2)
        assert pool.ask(answer, [("next",)] * 2) == [("first", "next"), ("second", "next")]
