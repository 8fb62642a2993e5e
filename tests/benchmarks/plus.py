"""Measures flexonc-plus against the paper's schemes, and prints the tables of docs/plus-results.md.

Usage: python tests/benchmarks/plus.py STORE [SECTION ...]
Runs are kept in the folder STORE, so an interrupted study resumes.
"""

import sys
from itertools import pairwise
from pathlib import Path
from random import Random
from statistics import mean

from flexonc import load_scenario, vary
from flexonc.control.plan import Plan
from flexonc.report import stats
from flexonc.scenario.load import shipped
from flexonc.study.runner import run_all

PLUS = "flexonc-plus"
PAPER = ("none", "cope", "core", "bend", "flexonc", "flexonc-sr")
SEEDS = range(1, 6)
BERS = (2e-6, 2e-5, 5e-5, 8e-5, 1e-4, 1.2e-4)
HEADLINE_BERS = (2e-6, 5e-5, 1e-4)
SHORT_S = 30

ABLATIONS = {
    "nothing": {},
    "coding": {"max_partners": 1},
    "backpressure": {"backlog_packets": 0},
    "queue management": {"source_delay_s": 0},
    "take-over of natives": {"native_take_over": False},
    "rationing of slots": {"slot_worth": 0},
    "reception reports": {"reception_reports": False},
    "waiting for a partner": {"lone_window_min": 31},
    "short backoff": {"window_per_neighbour": 1023},
    "quiet routes": {"quiet_routes": False},
    "routes by quality": {"quality_routes": False},
}


def runs(scenario, scheme, seeds=SEEDS):
    return run_all([Plan(scenario, scheme, seed) for seed in seeds], STORE)


def average(results, key="goodput_kbps"):
    return mean(getattr(result, key) or 0 for result in results)


def with_interval(results):
    return str(stats.mean(result.goodput_kbps for result in results))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*cells):
    print()
    row(*cells)
    print("|---" + "|--:" * (len(cells) - 1) + "|")


def grid(receiver="capture", duration=None):
    head(
        "Routes, BER",
        "sr, kb/s",
        "plus, kb/s",
        "Ratio",
        "sr Jain",
        "plus Jain",
        "sr delay, s",
        "plus delay, s",
    )
    for routing in ("static", "dsdv"):
        for ber in HEADLINE_BERS:
            changes = {"routing": routing, "ber": ber, "receiver": receiver, "duration": duration}
            pair = [runs(vary(load_scenario("grid5"), **changes), s) for s in ("flexonc-sr", PLUS)]
            row(
                f"{routing}, {ber:g}",
                *map(with_interval, pair),
                f"{average(pair[1]) / average(pair[0]):.2f}",
                *(f"{average(results, 'fairness'):.2f}" for results in pair),
                *(f"{average(results, 'mean_delay_s'):.1f}" for results in pair),
            )


def sir():
    grid("sir", SHORT_S)


def against_the_best(scenario):
    """One seed settles a clear case. Otherwise all seeds run, with the paper's two best schemes."""
    plus, *first = run_all([Plan(scenario, scheme, SEEDS[0]) for scheme in (PLUS, *PAPER)], STORE)
    leaders = sorted(first, key=lambda result: -result.goodput_kbps)[:2]
    ratio = plus.goodput_kbps / leaders[0].goodput_kbps
    if ratio >= 1.1 or plus.delivery_ratio >= 0.99:
        return f"({ratio:.2f} {leaders[0].scheme})"
    best, scheme = max((average(runs(scenario, r.scheme)), r.scheme) for r in leaders)
    return f"{average(runs(scenario, PLUS)) / best:.2f} {scheme}"


def scenarios():
    head("Scenario", *(f"{ber:g}" for ber in BERS))
    for name in shipped():
        varied = [vary(load_scenario(name), ber=ber, duration=SHORT_S) for ber in BERS]
        row(name, *map(against_the_best, varied))


def random_mesh(seed):
    """The scheme was developed on the meshes of seeds 101 to 110, and on no others."""
    random = Random(seed)
    size = random.choice([200, 500, 1000])
    radio = {"ber": random.choice([2e-6, 2e-5, 5e-5, 1e-4])}
    nodes = {"count": random.randint(10, 30), "neighbours": random.randint(5, 9), "seed": seed}
    flows = {
        "count": random.randint(2, 10),
        "size": size // 2,
        "max_size": size * 3 // 2,
        "interval": random.choice([0.02, 0.05, 0.1]),
        "pattern": random.choice(["constant", "poisson"]),
        "seed": seed,
    }
    return load_scenario(
        {"duration": SHORT_S, "radio": radio, "random": nodes, "random_flows": flows}
    )


def meshes():
    head("Mesh", "Nodes", "Flows", "BER", "Ratio")
    for seed in range(1, 21):
        mesh = random_mesh(seed)
        row(seed, len(mesh.nodes), len(mesh.flows), f"{mesh.radio.ber:g}", against_the_best(mesh))


def light():
    schemes = ("none", "flexonc-sr", PLUS)
    head("Scenario, interval, BER", *(f"{scheme}, ms" for scheme in schemes))
    for name, interval in (("alice-bob", 0.2), ("eight", 0.3), ("grid5", 2)):
        for ber in HEADLINE_BERS:
            data = vary(load_scenario(name), ber=ber, interval=interval, duration=100).model_dump()
            data["flows"] = [flow | {"pattern": "poisson"} for flow in data["flows"]]
            delays = (average(runs(load_scenario(data), s), "mean_delay_s") for s in schemes)
            row(f"{name}, {interval} s, {ber:g}", *(f"{1000 * delay:.1f}" for delay in delays))


def uneven_mesh():
    """A chain of good links whose shortcuts deliver a tenth of their frames."""
    names = [f"n{n}" for n in range(9)]
    links = [{"source": a, "target": b} for a, b in pairwise(names)]
    links += [
        {"source": a, "target": b, "quality": 0.1} for a, b in zip(names, names[2:], strict=False)
    ]
    flows = [
        {"source": a, "destination": b, "interval": 0.05} for a, b in (("n0", "n8"), ("n8", "n0"))
    ]
    return load_scenario(
        {"nodes": [{"name": name} for name in names], "links": links, "flows": flows}
    )


def ablation():
    cases = {
        "grid5 static 2e-6": vary(load_scenario("grid5"), routing="static"),
        "grid5 dsdv 1e-4": vary(load_scenario("grid5"), ber=1e-4),
        "x 5e-5": vary(load_scenario("x"), ber=5e-5),
        "uneven": uneven_mesh(),
    }
    head("Switched off", *cases)
    for name, protocol in ABLATIONS.items():
        cells = [runs(vary(c, duration=SHORT_S, protocol=protocol), PLUS) for c in cases.values()]
        row(name, *(f"{with_interval(r)} ({average(r, 'mean_delay_s'):.1f} s)" for r in cells))


def bound():
    """docs/plus-results.md derives the frames that a round of packets needs."""
    data_bits = 192 + 8 * (34 + 1028)
    frame_us = 50 + data_bits + 10 + 304
    head("Scenario, BER", "Bound, kb/s", "plus, kb/s", "Share")
    for name, packets, frames, hearers in (("eight", 2, 4, 2), ("grid5", 8, 12, 3)):
        for ber in HEADLINE_BERS:
            progress = 1 - (1 - (1 - ber) ** data_bits) ** hearers
            limit = packets * 8000 / (frames * frame_us) * 1000 * progress
            changes = {"interval": 0.02, "duration": SHORT_S} if name == "eight" else {}
            scenario = vary(load_scenario(name), ber=ber, routing="static", **changes)
            ours = average(runs(scenario, PLUS))
            row(f"{name}, {ber:g}", f"{limit:.0f}", f"{ours:.0f}", f"{ours / limit:.0%}")


SECTIONS = {f.__name__: f for f in (grid, light, scenarios, meshes, ablation, sir, bound)}

if __name__ == "__main__":
    STORE = Path(sys.argv[1])
    for section in sys.argv[2:] or SECTIONS:
        print(f"\n## {section}")
        SECTIONS[section]()
