"""What a timing was measured on."""

import os
import platform
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from threadpoolctl import threadpool_info


def print_hardware(*packages):
    print(f"{processor()}, {os.cpu_count()} cores, {platform.platform()}")
    versions = [f"{name} {installed(name)}" for name in ("numpy", "scipy", "pylsl", *packages)]
    blas = {
        f"{each['internal_api']} {each['version']}"
        for each in threadpool_info()
        if each["user_api"] == "blas"
    }
    print(f"Python {platform.python_version()}", *versions, *sorted(blas), sep=", ", flush=True)


def processor():
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(models, platform.processor() or platform.machine())


def installed(package):
    try:
        return version(package)
    except PackageNotFoundError:
        return "absent"
