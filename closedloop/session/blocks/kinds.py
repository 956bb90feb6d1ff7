"""The activities that each kind of block is made of."""

from closedloop.protocol.schedule import Step
from closedloop.protocol.tables.blocks import CalibrationBlock, RestBlock
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.session.blocks.base import Instruction, Together
from closedloop.session.blocks.calibration import CalibrationRecording
from closedloop.session.blocks.feedback import Feedback
from closedloop.session.blocks.feedback_state import FeedbackState
from closedloop.session.blocks.rest import Rest
from closedloop.session.blocks.stimulation.activity import Stimulation
from closedloop.session.loop import Loop


def activities_of(step: Step, place: int, loop: Loop, state: FeedbackState, seed: int) -> Together:
    """Return what goes on during a step. `place` is the step's in the session, from 0."""
    block = step.block
    if isinstance(block, CalibrationBlock):
        return Together(Instruction(block.instruction), CalibrationRecording(loop.rate_hz))
    if isinstance(block, RestBlock):
        return Together(Instruction(block.instruction or ""), Rest(state, loop.rate_hz))
    if isinstance(block, FeedbackBlock):
        return Together(Instruction(block.caption), Feedback(block, step, place, state, loop))
    return Together(Stimulation(block, state.protocol, loop, (seed, step.number)))
