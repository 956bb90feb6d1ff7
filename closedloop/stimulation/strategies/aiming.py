"""What the strategies that aim at a phase share."""

from closedloop.biomarkers.base import PhaseEstimator
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.stimulation.strategies.base import Setup


def describe_aim(block: StimulationBlock, biomarker: str | None) -> str:
    if block.target_deg == "random":
        return f"a random angle to '{biomarker}'"
    return f"{block.target_deg:g}° ahead of '{biomarker}'"


def draw_target_deg(setup: Setup) -> float:
    """Return the block's target, or a new random one if that is what it asks for."""
    target = setup.block.target_deg
    return setup.random.uniform(0, 360) if target == "random" else target


def phase_of(setup: Setup) -> PhaseEstimator:
    assert isinstance(setup.estimator, PhaseEstimator), "the protocol's checks see to it"
    return setup.estimator
