"""Remake the example channels and cell table from the book's own models.

python tools/make_examples.py [FOLDER]
"""

import argparse
import io
from pathlib import Path

import numpy as np
from scipy.io import savemat

import zosga_lib as zl

EXAMPLES = Path(__file__).resolve().parents[1] / "data" / "examples"
DRAWS = 160


def write_channels(path: Path) -> None:
    """Draws of the first network as MATLAB users keep them: receivers in rows, draws last."""
    channel = zl.RicianChannel(zl.load_scenario("3a"), seed=0)
    draws = [channel.draw(index) for index in range(DRAWS)]
    gains = {
        "G": [draw.G[0] for draw in draws],
        "Hr": [draw.Hr[0].conj().T for draw in draws],
        "Hd": [draw.Hd[0].conj().T for draw in draws],
    }
    arrays = {name: np.stack(link, axis=-1).astype(np.complex64) for name, link in gains.items()}
    content = io.BytesIO()
    savemat(content, arrays)
    title = b"MATLAB 5.0 MAT-file, written by tools/make_examples.py".ljust(116)  # and no date
    path.write_bytes(title + content.getvalue()[len(title) :])


def write_cell(path: Path) -> None:
    """The paper's cell with a lossy diode, whose capacitance falls as its reverse bias rises."""
    bias_v = np.linspace(0, 15, 31)
    reflection = zl.Varactor(resistance_ohm=1.0).reflection(0.5 / (1 + bias_v / 8) ** 1.5)
    rows = zip(bias_v, 20 * np.log10(abs(reflection)), np.angle(reflection, deg=True), strict=True)
    lines = [
        "Varactor cell at 6 GHz from an equivalent circuit,,",
        "Bias (V),Magnitude (dB),Phase (deg)",
        *(f"{bias:g},{magnitude:.3f},{phase:.2f}" for bias, magnitude, phase in rows),
    ]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=EXAMPLES)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    write_channels(folder / "channels.mat")
    write_cell(folder / "cell.csv")
