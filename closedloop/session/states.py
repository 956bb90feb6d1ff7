"""The states of a session, and the moves between them."""

from typing import Any

from transitions import Machine

BLOCK_STATES = ["calibration", "feedback", "stimulation", "rest", "wait", "rating"]


class StateMachine:
    """Knows the session's state, and all the states that it has been through.

    They run `setup → calibration → feedback | stimulation | rest … → done`, with `paused` and
    `aborted`. A move that isn't listed raises, so that no bug can stimulate after an abort.
    """

    state: str

    def __init__(self) -> None:
        self.visited = ["setup"]
        running = ["setup", *BLOCK_STATES, "paused"]
        moves: list[Any] = [
            ["to_calibration", ["setup", "rest", "wait", "rating", "paused"], "calibration"],
            *([f"to_{state}", running, state] for state in BLOCK_STATES[1:]),
            ["to_paused", BLOCK_STATES, "paused"],
            ["to_done", running, "done"],
            ["to_aborted", running, "aborted"],
        ]
        self._machine = Machine(
            model=self,
            states=[*running, "done", "aborted"],
            initial="setup",
            auto_transitions=False,
            after_state_change=lambda: self.visited.append(self.state),
            transitions=moves,
        )

    def go(self, state: str) -> None:
        self._machine.dispatch(f"to_{state}")
