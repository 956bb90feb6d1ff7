"""One component for each template, and whether the match is more than chance."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import false_discovery_control

from closedloop.arrays import Array
from closedloop.tools.networks.atlas.templates import Templates
from closedloop.tools.networks.chance import chance_r
from closedloop.tools.networks.components import Components

LEVEL = 0.05
_STABLE = 0.5


@dataclass(frozen=True)
class Match:
    """Pairs a template with a component, and weighs their maps' correlation `r` against chance."""

    name: str
    component: int  # from 0
    most_like: str  # the template that the component resembles most
    doubts: tuple[str, ...]  # none for a good match
    r: float
    p: float  # that the best of as many chance maps does as well
    q: float  # the false discovery rate among the templates
    chance_r: float  # at which p would be LEVEL


def match(
    found: Components, templates: Templates, spreads: Array, random: np.random.Generator
) -> list[Match]:
    """Give each template a component of its own, and test each pair against chance maps.

    `spreads` is probes × sources, as in `Envelopes`.
    """
    covered = templates.covered
    count = found.maps.shape[1]
    wanted = _unit(templates.maps[covered])
    spreads = spreads[:, covered]
    every_r = wanted.T @ _unit(found.maps[covered])
    chosen = pair_off(every_r)
    r = every_r[np.arange(len(chosen)), chosen]

    by_chance = chance_r(spreads, wanted, random)
    p = 1 - ((by_chance < r).sum(axis=0) / (len(by_chance) + 1)) ** count
    q = false_discovery_control(p)
    limits = np.quantile(by_chance, (1 - LEVEL) ** (1 / count), axis=0)

    matches = []
    for row, (name, component) in enumerate(zip(templates.names, chosen, strict=True)):
        steady = found.modulation[component] <= found.steady_limit
        # ICA can split a network, and the piece left over then goes to the template next to it.
        likeness = every_r[:, component]
        most_like = templates.names[likeness.argmax()] if likeness.max() > r[row] else name
        doubts = {
            f"its map is more like {most_like}": most_like != name,
            "a lone source or unrelated ones may match as well": p[row] > LEVEL,
            "one of so many templates may match as well by chance": p[row] <= LEVEL < q[row],
            "its power varies no more than noise's": steady,
            "ICA doesn't find it again": found.stability[component] < _STABLE,
        }
        held = tuple(doubt for doubt, holds in doubts.items() if holds)
        figures = (float(each[row]) for each in (r, p, q, limits))
        matches.append(Match(name, component, most_like, held, *figures))
    return matches


def pair_off(r: Array) -> list[int]:
    """Return a column for each row of `r`: the best pair first, and neither again (Liu 2017)."""
    left = r.astype(float)
    columns = [0] * len(r)
    for _ in range(len(r)):
        row, column = np.unravel_index(left.argmax(), left.shape)
        columns[row] = int(column)
        left[row], left[:, column] = -np.inf, -np.inf
    return columns


def _unit(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-100))
