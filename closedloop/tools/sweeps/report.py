"""A sweep in sentences, and its report."""

import math
from collections import Counter

from closedloop.reports.html import render
from closedloop.reports.style import as_png, style
from closedloop.tools.sweeps.cells import describe_cell
from closedloop.tools.sweeps.figures import (
    MOST_PANELS,
    USUAL_POWER,
    outcome_figures,
    plotted,
    power_figure,
)
from closedloop.tools.sweeps.results import DONE, FAILED, PENDING, Comparison, Results, RunResult
from closedloop.tools.sweeps.schema import (
    FILES,
    MIN_PARTICIPANTS,
    MIN_POWER_SEEDS,
    STIMULATOR,
    spell,
)
from closedloop.tools.sweeps.statistical_power import Effect

_MOST_LINES = 6
_MOST_ROWS = 100
_SEARCHED = range(MIN_PARTICIPANTS, 1001)


def findings(results: Results) -> list[str]:
    done, failed, pending = map(results.having, (DONE, FAILED, PENDING))
    lines = [f"{len(done):,} of {len(results.rows):,} runs are done."]
    if pending:
        lines.append(f"{len(pending):,} have yet to run. The same command goes on from here.")
    if failed:
        lines.append(f"{len(failed):,} failed. The same command tries them again.")
    reasons = Counter(row.outcomes["ended"] for row in failed)
    for reason, count in reasons.most_common(_MOST_LINES):
        first = next(row for row in failed if row.outcomes["ended"] == reason)
        where = describe_cell(first.labels | {"seed": first.seed})
        lines.append(f"Failed ({where}{f'; and {count - 1:,} more' * (count > 1)}): {reason}")
    if len(reasons) > _MOST_LINES:
        lines.append("runs.tsv has the other reasons.")
    lines += [_power(results, each) for each in results.comparisons[:_MOST_LINES]]
    if len(results.comparisons) > _MOST_LINES:
        lines.append("power.tsv has the other comparisons.")
    return lines


def caveats(results: Results) -> list[str]:
    done = results.having(DONE)
    endings = Counter(row.outcomes["ended"] for row in done)
    lines = [
        f"{count:,} runs ended early, and count with what they had: {ending}."
        for ending, count in endings.most_common(_MOST_LINES)
        if ending != "completed"
    ]
    if any(each.pool < len(results.sweep.seeds) for each in results.comparisons):
        lines.append("Power leaves out seeds that lack the outcome in either condition.")
    if results.sweep.power:
        lines.append(
            "Simulated participants differ only by chance, and the learner learns far faster than "
            "people. Use this power to compare designs, not as a study's sample size."
        )
    if len(results.sweep.seeds) == 1:
        lines.append("With one seed, nothing shows how much of a difference is chance.")
    return lines


def page(name: str, results: Results, notes: list[str]) -> str:
    with style():
        figures = [(as_png(figure), caption) for figure, caption in outcome_figures(results)]
        power = power_figure(results)
        power_image = power and as_png(power)
    names = plotted(results)
    groups = results.grouped(results.axes)
    means = [
        (levels, len(rows), [_mean(results, rows, name) for name in names[:MOST_PANELS]])
        for levels, rows in list(groups.items())[:_MOST_ROWS]
    ]
    sweep = results.sweep
    return render(
        "sweep",
        name=name,
        sweep=sweep,
        findings=findings(results),
        caveats=caveats(results) + notes,
        figures=figures,
        power_image=power_image,
        axes=list(results.axes),
        labels=[results.measures[name].label for name in names[:MOST_PANELS]],
        means=means,
        abridged=len(groups) > _MOST_ROWS or len(names) > MOST_PANELS,
        design={
            "protocol": sweep.protocol if isinstance(sweep.protocol, str) else "In the sweep file",
            "sources": ", ".join(sweep.sources),
            **{key: spell(given) for key in (*FILES, STIMULATOR) if (given := getattr(sweep, key))},
            "seeds": len(sweep.seeds),
            "settings": describe_cell(sweep.settings) or "–",
            **{f"condition {k}": describe_cell(v) or "–" for k, v in sweep.conditions.items()},
            **{key: ", ".join(map(spell, values)) for key, values in sweep.grid.items()},
        },
    )


def _mean(results: Results, rows: list[RunResult], name: str) -> tuple[str, str]:
    """Return an outcome's mean and its interval as text, with the runs' count if some lack it."""
    each = results.estimate(rows, name)
    if math.isnan(each.mean):
        return "–", ""
    count = sum(name in row.outcomes for row in rows)
    interval = "" if math.isnan(each.low) else f"{_short(each.low)} to {_short(each.high)}"
    return _short(each.mean), interval + f" (n = {count})" * (count < len(rows))


def _short(value: float) -> str:
    return f"{value:.2f}" if 0.01 <= abs(value) < 10 else f"{float(f'{value:.3g}'):g}"


def _power(results: Results, comparison: Comparison) -> str:
    assert results.sweep.power
    first, second = results.sweep.conditions
    where = f" ({describe_cell(comparison.labels)})" if comparison.labels else ""
    subject = f"{results.sweep.power.outcome}, {first} against {second}{where}"
    if not (size := comparison.effect):
        why = "it doesn't vary" if comparison.pool >= MIN_POWER_SEEDS else "too few runs have it"
        return f"{subject}: no power can be given, since {why}."
    if size.d == 0 and size.high < 1e-4:
        return f"{subject}: the conditions give the same values, so power stays at 5%."
    numbers = f"d = {size.d:+.2f} (95% CI {size.low:+.2f} to {size.high:+.2f})"
    if not size.shown:
        return f"{subject}: {numbers}. These {comparison.pool} seeds show no difference to detect."
    likely, most, fewest = _needed(size)
    return (
        f"{subject}: {numbers}. {USUAL_POWER:.0%} power takes {likely} in each group "
        f"(from {fewest} to {most})."
    )


def _needed(size: Effect) -> list[str]:
    enough = (power >= USUAL_POWER for power in size.power(_SEARCHED))
    return [
        str(_SEARCHED[each.argmax()]) if each.any() else f"over {_SEARCHED[-1]}" for each in enough
    ]
