"""flexonc-plus, one mechanism at a time."""

import pytest

import flexonc
from benchmarks.plus import uneven_mesh
from flexoncd.wire.frames import Ack, Coded, Native
from support import Bench

PLUS = "flexonc-plus"
DATA = b"d" * 1000


def wants_channel(bench, node):
    return bench.nodes[node].contention_window(bench.now) is not None


def pressed_source():
    bench = Bench("alice-bob", PLUS)
    for _ in range(5):
        bench.offer(0, 2, DATA)
    for _ in range(3):
        bench.send(0)
    return bench


def test_a_flow_waits_while_its_next_hop_has_enough_of_it():
    bench = pressed_source()
    assert not wants_channel(bench, 0)
    bench.send(1)
    assert wants_channel(bench, 0)


def test_a_flow_that_missed_the_news_of_room_tries_again():
    bench = pressed_source()
    bench.send(1, deaf={0})
    assert not wants_channel(bench, 0)
    bench.wait(0.2)
    assert wants_channel(bench, 0)


def test_a_neighbour_takes_over_a_native():
    bench = Bench("eight", PLUS)
    bench.offer(0, 4, DATA)
    bench.send(0, deaf={1})
    assert [(type(reply), reply.sender) for reply in bench.replies] == [(Ack, 5)]
    assert (bench.queued(0), bench.queued(5)) == ([], [(DATA, 2)])


def test_a_neighbour_that_never_has_to_help_loses_its_slot():
    bench = Bench("eight", PLUS, backlog_packets=0)
    kinds = []
    for _ in range(45):
        bench.offer(0, 4, DATA)
        kinds.append(type(bench.send(0)))
    assert set(kinds[:10]) == {Coded}
    assert kinds[25:].count(Native) >= 15


@pytest.mark.parametrize(("reports", "kind"), [(True, Coded), (False, Native)])
def test_reports_allow_coding_where_a_guess_would_be_too_poor(reports, kind):
    lossy = flexonc.vary(flexonc.load_scenario("x"), ber=2e-4)
    bench = Bench(lossy, PLUS, reception_reports=reports, native_take_over=False)
    for source, destination in ((1, 3), (2, 4), (3, 0), (4, 0)):
        bench.offer(source, destination, DATA)
        bench.send(source)
    assert isinstance(bench.send(0), kind)


def test_a_flood_makes_room_for_a_thin_flow():
    bench = Bench("alice-bob", PLUS)
    for _ in range(60):
        bench.offer(1, 0, DATA)
    bench.wait(0.01)
    bench.offer(1, 2, b"thin")
    assert len(bench.queued(1)) == 50
    assert b"thin" in [bench.send(1).payload for _ in range(2)]


def test_a_burst_is_not_taken_for_overload():
    scenario = flexonc.load_scenario("alice-bob").model_dump()
    burst = {"pattern": "on-off", "on": 0.3, "off": 2, "interval": 0.008}
    scenario["flows"] = [scenario["flows"][0] | burst]
    totals = flexonc.simulate(scenario, PLUS, duration=20).totals
    assert totals["delivered"] > 250
    assert totals["dropped_excess"] == totals["dropped_queue_full"] == 0


def test_routes_avoid_shortcuts_that_lose_most_frames():
    result = flexonc.simulate(uneven_mesh(), PLUS, duration=1)
    assert result.flows[0].route == [f"n{n}" for n in range(9)]


def test_it_doubles_flexonc_on_the_grid_fairly_and_at_half_the_delay():
    paper, plus = (
        flexonc.simulate("grid5", scheme, routing="static", ber=5e-5, duration=60)
        for scheme in ("flexonc-sr", PLUS)
    )
    assert plus.goodput_kbps >= 2 * paper.goodput_kbps
    assert plus.fairness >= 0.9
    assert plus.mean_delay_s <= paper.mean_delay_s / 2
