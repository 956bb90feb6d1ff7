"""The control conditions of a study: current that doesn't depend on this person's EEG."""

from closedloop.stimulation.strategies.base import Request, Setup, Strategy


def open_loop(setup: Setup) -> Strategy:
    return lambda moment: Request(setup.block.current_ma_pp, setup.frequency_hz)


def sham(setup: Setup) -> Strategy:
    """One ramp up and straight down again, for the same sensation on the skin."""
    block = setup.block
    return lambda moment: Request(
        block.current_ma_pp * (moment.elapsed_s < block.ramp_s), setup.frequency_hz
    )
