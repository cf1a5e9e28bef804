"""Photograph the report of ``cvxtikh demo`` for the README. Needs Chromium or Chrome on the PATH."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageChops

PICTURE = Path(__file__).parents[1] / "figures" / "report.png"
_OFFLINE = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars"
)


def photograph(page: Path, picture: Path, width: int = 1000) -> None:
    """Save a page, as the browser shows it, without the blank below its end."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        sys.exit("No Chromium or Chrome is on the PATH; install one.")
    with tempfile.TemporaryDirectory() as scratch:
        shot = Path(scratch) / "shot.png"
        flags = [f"--user-data-dir={scratch}", f"--window-size={width},2000", f"--screenshot={shot}"]
        # Chromium will not start as root with its sandbox on.
        flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        subprocess.run([browser, *_OFFLINE.split(), *flags, page.as_uri()], check=True, capture_output=True)
        with Image.open(shot) as opened:
            image = opened.convert("RGB")
    ink = ImageChops.invert(image).getbbox()
    assert ink is not None, "the page is blank"
    picture.parent.mkdir(exist_ok=True)
    image.crop((0, 0, width, ink[3] + 20)).quantize(256, Image.Quantize.MAXCOVERAGE).save(
        picture, optimize=True
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "cvxtikh", "demo"], cwd=folder, check=True)
        photograph(Path(folder) / "cvxtikh-demo" / "report.html", PICTURE)


if __name__ == "__main__":
    main()
