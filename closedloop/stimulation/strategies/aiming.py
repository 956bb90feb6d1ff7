"""What the strategies that aim at a phase share."""

from closedloop.biomarkers.base import PhaseEstimator
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.stimulation.strategies.base import Setup


def describe_aim(block: StimulationBlock, biomarker: str | None) -> str:
    if block.target_deg == "random":
        return f"a random angle to '{biomarker}'"
    return f"{block.target_deg:g}° ahead of '{biomarker}'"


def account_of_aim(
    block: StimulationBlock, biomarker: str | None, anew: str, instant: bool = False
) -> str:
    """Say where it aimed, for a report's Methods.

    `anew` is when a random angle is drawn again. An `instant` stimulus has no phase of its own.
    """
    if block.target_deg == "random":
        return f"at a random phase of '{biomarker}', drawn anew {anew}"
    usual: dict[float, str] = {0: "in phase with", 180: "in anti-phase with"}
    if instant:
        usual = {0: "at the peak of", 180: "at the trough of"}
    if words := usual.get(round(block.target_deg, 6) % 360):
        return f"{words} '{biomarker}' ({block.target_deg % 360:g}°)"
    side = "ahead of" if block.target_deg > 0 else "behind"
    return f"{abs(block.target_deg):g}° {side} {'the peak of ' * instant}'{biomarker}'"


def draw_target_deg(setup: Setup) -> float:
    """Return the block's target, or a new random one if that is what it asks for."""
    target = setup.block.target_deg
    return setup.random.uniform(0, 360) if target == "random" else target


def phase_of(setup: Setup) -> PhaseEstimator:
    assert isinstance(setup.estimator, PhaseEstimator), "the protocol's checks see to it"
    return setup.estimator
