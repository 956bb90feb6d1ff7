"""Makes the manual's pictures of reports anew, from dry runs: `python -m testbench.pictures`.

It takes a few minutes, and needs Chromium for the picture of a report's top.
"""

import base64
import html
import io
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from testbench.manual import DOCS
from testbench.rigs.processes import closedloop

PICTURES = DOCS / "pictures"
_WIDEST = 1000
# Each picture's report, and the words with which its caption begins there.
_FIGURES = {
    "report-course": ("demo/report.html", "Biomarkers, with"),
    "report-lock": ("demo/report.html", "The current's phase minus"),
    "report-spectra": ("demo/report.html", "The mean spectrum"),
    "report-learning": ("p01/report.html", "The participant's own trained"),
    "study-curves": ("study.html", ""),
}


def run_sessions(folder):
    """Run the tutorial's two sessions, and the blinded trial of docs/trials.md."""

    def run(command):
        done = closedloop(*command.split(), cwd=folder)
        if done.returncode:
            sys.exit(f"`closedloop {command}` failed:\n{done.stderr}")
        print(done.stdout)

    def copy(name, file, before, after):
        run(f"new {file} --from {name}")
        path = folder / file
        path.write_text(path.read_text("utf-8").replace(before, after), "utf-8")

    run("demo --display none --out demo")
    copy("alpha-feedback", "alpha.toml", "[8, 13]", "[8, 12]")
    run("run alpha.toml --source sim:learner --participant P01 --out p01")
    copy("alpha-trial", "trial.toml", "# key =", "key =")
    run("allocate 6 --out study.key")
    for n in range(1, 7):
        run(f"run trial.toml --source sim:learner --participant P0{n} --seed {n} --out dry/P0{n}")
    run("unblind study.key --yes")
    run("study dry --key study.key --out study.html")


def figure(report, caption):
    """Return the first figure of a report whose caption begins with these words."""
    found = re.findall(
        r'<img src="data:image/png;base64,([^"]+)" alt="([^"]*)"', report.read_text("utf-8")
    )
    content = next(data for data, text in found if html.unescape(text).startswith(caption))
    return Image.open(io.BytesIO(base64.b64decode(html.unescape(content))))


def top_of(report):
    """Return a picture of a report's first screen."""
    shot = report.with_suffix(".png")
    # Chromium's sandbox doesn't start in a container, and the page is our own.
    flags = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1000,530"]
    command = ["chromium", *flags, f"--screenshot={shot}", report.as_uri()]
    subprocess.run(command, check=True, capture_output=True)
    return Image.open(shot)


def save(picture, name):
    picture = picture.convert("RGB")
    picture.thumbnail((_WIDEST, 2 * _WIDEST), Image.Resampling.LANCZOS)
    picture.quantize(128, dither=Image.Dither.NONE).save(PICTURES / f"{name}.png", optimize=True)


def save_pictures(folder):
    for name, (report, caption) in _FIGURES.items():
        save(figure(folder / report, caption), name)
    save(top_of(folder / "demo" / "report.html"), "report-top")


def main():
    if not shutil.which("chromium"):
        sys.exit("This needs chromium on the PATH.")
    with tempfile.TemporaryDirectory() as scratch:
        run_sessions(Path(scratch))
        save_pictures(Path(scratch))


if __name__ == "__main__":
    main()
