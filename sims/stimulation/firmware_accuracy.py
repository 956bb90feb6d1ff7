"""The firmware's worst errors in simavr, by amplitude: python -m sims.firmware_accuracy"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from testbench.rigs.firmware import stepped_firmware
from testbench.rigs.generator_bench import Bench, measure

AMPLITUDES_MV_PP = (5, 10, 20, 50, 100, 250, 500, 1000, 2000, 4000)
FREQUENCIES_HZ = (0.5, 1, 2, 4, 6.5, 10, 13.3, 20, 31, 40, 61.035, 77.7, 90, 97.656, 100)
PHASES = 3


def errors(amplitude_mv: int, directory: Path) -> np.ndarray:
    """Shape (frequencies, phases, 3): degrees, percent, and mV of DC."""
    random = np.random.default_rng(amplitude_mv)
    found = []
    for frequency_hz in FREQUENCIES_HZ:
        with stepped_firmware(directory) as firmware:
            bench = Bench(firmware)
            bench.arm(amplitude_mv)
            phases_deg = random.uniform(0, 360, PHASES)
            found.append([measure(bench, amplitude_mv, frequency_hz, deg) for deg in phases_deg])
    return np.abs(found)


def main() -> None:
    print("| mV pp | Worst phase error | Worst amplitude error | Worst DC |\n|---|---|---|---|")
    with TemporaryDirectory() as directory:
        for amplitude_mv in AMPLITUDES_MV_PP:
            degrees, percent, dc_mv = errors(amplitude_mv, Path(directory)).max(axis=(0, 1))
            print(f"| {amplitude_mv} | {degrees:.2f}° | {percent:.2f}% | {dc_mv:.2f} mV |")


if __name__ == "__main__":
    main()
