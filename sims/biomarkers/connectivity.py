"""Connectivity between two ROIs, by their true coupling, and with one source leaking into both."""

from sims.table import row
from testbench.measures.coupling import BRAINS, MEASURES, medians

if __name__ == "__main__":
    row("median of 2 s windows", *(measure[:11] for measure in MEASURES))
    for name, rhythms in BRAINS.items():
        row(name, *medians(rhythms))
