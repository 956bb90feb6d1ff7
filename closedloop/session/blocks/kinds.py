"""The activities that each kind of block is made of."""

from closedloop.protocol.schedule import Step
from closedloop.protocol.tables.blocks import CalibrationBlock, RestBlock
from closedloop.protocol.tables.feedback import FeedbackBlock
from closedloop.protocol.tables.questions import RatingBlock, WaitBlock
from closedloop.session.blocks.base import Instruction, Together
from closedloop.session.blocks.calibration import CalibrationRecording
from closedloop.session.blocks.feedback import Feedback
from closedloop.session.blocks.feedback_state import FeedbackState
from closedloop.session.blocks.prompt import Asking, Waiting
from closedloop.session.blocks.rest import Rest
from closedloop.session.blocks.stimulation.activity import Stimulation
from closedloop.session.blocks.stimulation.feedback import FeedbackUnderCurrent
from closedloop.session.blocks.stimulation.state import StimulationState
from closedloop.session.loop import Loop


def activities_of(
    step: Step, place: int, loop: Loop, feedback: FeedbackState, stimulation: StimulationState
) -> Together:
    """Return what goes on during a step. `place` is the step's in the session, from 0."""
    block = step.block
    if isinstance(block, CalibrationBlock):
        return Together(CalibrationRecording(block, loop))
    if isinstance(block, RestBlock):
        return Together(Instruction(block.instruction or ""), Rest(feedback, loop.rate_hz))
    if isinstance(block, WaitBlock):
        return Together(Waiting(block.instruction, loop))
    if isinstance(block, RatingBlock):
        return Together(Asking(block.questions[0], place, loop))
    if isinstance(block, FeedbackBlock):
        return Together(Instruction(block.caption), Feedback(block, step, place, feedback, loop))
    current = Stimulation(block, step, feedback.protocol, stimulation, loop)
    if not block.feedback:
        return Together(Instruction(block.caption), current)
    meanwhile = FeedbackUnderCurrent(block.feedback, step, place, feedback, loop, current)
    return Together(Instruction(block.caption), current, meanwhile)
