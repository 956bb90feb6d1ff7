"""The one place where a session is put together, for `run`, `start`, `replay` and the console."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from threadpoolctl import threadpool_limits

from closedloop.background import short_turns
from closedloop.compiled import compiling_meanwhile
from closedloop.drivers.punctual import punctual
from closedloop.launch import outputs
from closedloop.launch.displays import displays_shown, open_window
from closedloop.launch.host import Host, Opening
from closedloop.launch.origin import Origin
from closedloop.progress import tell
from closedloop.session.equipment import Equipment
from closedloop.session.loop import Loop
from closedloop.session.runner import SessionRunner
from closedloop.simulation.source import Simulation


def assemble_and_run(
    open_origin: Callable[[ExitStack], Origin], out: Path, host: Host
) -> int | None:
    """Run a session to its end, and return the signal that interrupted it, if one did.

    The order matters. What is slow comes before a live stream is subscribed to, and all that can
    be refused comes before the folder is made. Everything is closed in the reverse order.
    """
    # One BLAS thread: on matrices this small, more only add delay and jitter.
    with threadpool_limits(1), ExitStack() as cleanup:
        with compiling_meanwhile():
            origin = open_origin(cleanup)
        plan = origin.plan
        timed = plan.clocked.live or plan.stimulation.port or plan.window
        refused = cleanup.enter_context(punctual()) if timed else []
        if timed:
            cleanup.enter_context(short_turns())
        for refusal in refused:
            tell(refusal)
        window, remarks = open_window(plan, out, cleanup) if plan.window else (None, [])
        osc = outputs.open_osc(plan.protocol, cleanup)
        stimulator = plan.stimulation.arm(
            plan.clocked, plan.layout, plan.calibrates, plan.forecasts, cleanup
        )
        shown = displays_shown(window, host.draws, osc is not None)
        beginning = origin.begin(stimulator, shown)
        layout = beginning.layout
        facts = outputs.facts(plan, beginning, shown)
        facts["notes"] = [*facts["notes"], *refused, *remarks]

        operator = host.operator(bool(plan.stimulation.port), cleanup)
        writer = outputs.open_folder(out, plan, layout, cleanup)
        outlets = outputs.open_outlets(plan.protocol, layout, cleanup) if plan.publishes else None
        playing = stimulator.gate.playing if stimulator.gate else None
        watchers = host.watch(Opening(plan.protocol, layout, facts, operator, playing))
        source, guided = plan.source, plan.protocol.guided
        simulated = source.watchers(guided) if isinstance(source, Simulation) else []
        equipment = Equipment(
            source=plan.clocked,
            layout=layout,
            writer=writer,
            operator=operator,
            displays=[each for each in (window, osc, watchers.display, *simulated) if each],
            gate=stimulator.gate,
            outlets=outlets,
            dose=stimulator.dose,
            monitor=watchers.monitor,
            recorded=plan.recorded,
            paced=bool(plan.window or osc or watchers.in_real_time) and not plan.clocked.live,
            scripted=host.draws,
            blanks_pulses=plan.blanks_pulses,
        )

        loop = Loop(plan.protocol, equipment, origin.inputs(equipment))
        director = origin.director(equipment)
        runner = SessionRunner(plan.protocol, loop, director, plan.allocation, facts, plan.seed)
        runner.run(plan.steps, beginning.calibrated)
    writer.require_written()
    return operator.interrupted
