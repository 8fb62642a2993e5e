"""Why claims fail. Each explanation makes predictions, which are judged as the claims are."""

from dataclasses import dataclass
from functools import partial

from flexonc.study.paper import formulas
from flexonc.study.paper import quantities as q
from flexonc.study.paper.claims import order
from flexonc.study.paper.discussion import misfit
from flexonc.study.paper.quantities import Quantity, change, count, delay, gain
from flexonc.study.paper.setups import (
    EIGHT,
    GRID,
    HARSH,
    LIGHT,
    LOSSY,
    OVERHEARD,
    STRAIGHT,
    TURNS,
    TWELVE,
    Setup,
)
from flexonc.study.paper.verdicts import Claim, above, below, near


@dataclass(frozen=True)
class Cause:
    title: str
    claims: tuple[str, ...]
    text: str
    findings: tuple[Claim, ...]

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(" ", "-").replace("'", "")


def _take_overs(setup: Setup) -> Quantity:
    return q.partner_share(setup, "partners_rescued")


def _overflow(setup: Setup) -> Quantity:
    return count(setup, "dropped_queue_full", "n1", "n3")


def _versus(measure: q.Measure, setup: Setup, other: str) -> Quantity:
    return change(measure(setup), measure(setup(other)))


def _frames_a_packet(setup: Setup) -> Quantity:
    return q.data_frames(setup) / count(setup, "delivered")


_SR = "flexonc-sr"
_FULL, _ROOMY = EIGHT(ber=HARSH), LIGHT(ber=HARSH)

CAUSES = [
    Cause(
        "DSDV's routes leave few helpers",
        ("grid-lossy", "grid-order", "routing"),
        "On `grid5` a diagonal hop gains as much ground as a straight one, and our DSDV breaks"
        " ties by the lowest index. Its routes zigzag or follow the edge, as n5, n1, n2, n3, n9"
        " does. Fewer nodes then hear a sender, its next hop and the hop after that, so FlexONC"
        " seldom takes over, and is little more than BEND. The paper does not say which routes"
        " its DSDV chose.",
        (
            Claim(
                "",
                "Take-overs are far more common on the straight paths",
                *(
                    above(
                        f"share of coded packets, {label}",
                        _take_overs(STRAIGHT(ber=ber)) / _take_overs(GRID(ber=ber)),
                        2,
                        "×",
                    )
                    for label, ber in (("5e-5", LOSSY), ("1e-4", HARSH))
                ),
            ),
            Claim(
                "",
                "On the straight paths, the order is the paper's",
                *order(STRAIGHT(ber=LOSSY)),
                *order(STRAIGHT(ber=HARSH)),
            ),
        ),
    ),
    Cause(
        "Overload wastes the take-overs",
        ("eight-lossy", "delay-bend", "coding-most"),
        "Under loss, `eight` is offered more than it can carry. Helpers that have taken packets"
        " over contend with n1 and n3, whose queues are full. That cancels the gain and"
        " lengthens the delay. Where the queues have room, FlexONC is the faster, and seven"
        " attempts let BEND deliver nearly as much. These experiments are at BER 1e-4.",
        (
            Claim(
                "",
                "Take-overs make n1 and n3 drop more",
                above("drops, on over off", _versus(_overflow, _FULL, "no-take-over")),
            ),
            Claim(
                "",
                "Take-overs make the delay longer; without them it is BEND's",
                above("on over off", _versus(delay, _FULL, "no-take-over")),
                near("off over bend", _versus(delay, _FULL("no-take-over"), "bend")),
            ),
            Claim(
                "",
                "At 0.15 s, FlexONC delivers more than BEND, and sooner",
                above("gain", gain(_ROOMY, "bend")),
                below("delay", _versus(delay, _ROOMY, "bend")),
            ),
            Claim(
                "",
                "At 0.15 s with two attempts in place of seven, its gain is greater",
                above(
                    "by", gain(_ROOMY.set(attempts=2), "bend") - gain(_ROOMY, "bend"), unit="points"
                ),
            ),
        ),
    ),
    Cause(
        "CORE never repairs a collision",
        ("eight-core",),
        "The ends of `eight` cannot sense each other, and ns-2's receiver loses a strong frame if"
        " it has locked onto a weak one first. The other schemes send such a frame again.",
        (
            Claim(
                "",
                "With `--receiver sir`, which ignores weak frames, CORE is close to FlexONC",
                near("FlexONC's gain", gain(EIGHT(receiver="sir"), "core")),
            ),
        ),
    ),
    Cause(
        "CORE stands overload better",
        ("grid-core", "turns"),
        "Both grids are overloaded even at the low BER, and many frames collide at their next"
        " hop. FlexONC backs off and sends them again. In CORE any closer neighbour will do, and"
        " no airtime goes to repeats.",
        (
            Claim(
                "",
                "With a single forwarder, CORE loses goodput on `grid5`",
                below("change", gain(GRID("one-forwarder"), "core"), -10),
            ),
            Claim(
                "",
                "With a packet every 0.25 s, FlexONC beats CORE on both",
                above("`grid5`", gain(GRID(interval=0.25), "core")),
                above("`grid5-turns`", gain(TURNS(interval=0.25), "core")),
            ),
        ),
    ),
    Cause(
        "A wrong mix costs little",
        ("switch-heavy", "turns-switch"),
        "A frame that one next hop cannot decode still carries the other partner, as a native"
        " frame would have. RecodingRule turns such frames into natives. That saves NACKs and"
        " retransmissions, but hardly any airtime.",
        (
            Claim(
                "",
                "On `twelve`, even RecodingRule always on saves no frames and gains nothing",
                near(
                    "frames a packet",
                    _versus(_frames_a_packet, TWELVE("always-recoding"), "flexonc"),
                    2,
                ),
                near("gain", gain(TWELVE("always-recoding"), "flexonc"), 2),
            ),
        ),
    ),
    Cause(
        "Bit errors trip SwitchRule",
        ("switch-harmless",),
        "A next hop that has missed a partner through a bit error sends the same NACK as one that"
        " could never have heard it. Enough of those switch RecodingRule on where it is needless.",
        (
            Claim(
                "",
                "Without bit errors, it is switched on less often on `twelve-overheard`",
                below(
                    "switches",
                    change(*(count(OVERHEARD(_SR, ber=b), "recoding_rule_on") for b in (0, 2e-6))),
                ),
            ),
        ),
    ),
    Cause(
        "The duplicate rules outlast bit errors",
        ("duplicates-high",),
        "The paper expects its duplicate rules to fail at 5e-5, as ACKs get lost. But an ACK is"
        " short, and bit errors hit only about 2% of them at that rate.",
        (
            Claim(
                "",
                "Without the two rules, FlexONC does make more duplicates than BEND at 5e-5",
                above(
                    "over bend", _versus(q.duplicates, EIGHT("bend-duplicates", ber=LOSSY), "bend")
                ),
            ),
        ),
    ),
    Cause(
        "A lone native has one forwarder",
        ("formula-native",),
        "By the paper's own design, a neighbour forwards an overheard native only inside a coded"
        " frame. With no partner at hand, N is 1. The coded formulas, whose first hop is a native"
        " that does find a partner, show the other case.",
        (
            Claim(
                "",
                "FlexONC's lone natives arrive with probability p^H",
                misfit("flexonc", False, partial(formulas.native, forwarders=1)),
            ),
        ),
    ),
]
