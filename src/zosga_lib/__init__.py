"""Model-free tuning of intelligent reflecting surfaces.

Channels ``H`` are (..., M, K): column k is h_k, and user k receives h_k^H w_j.
Rates are in bit/s/Hz, and a name carries its unit.
"""

from .cell_files import load_cell
from .channel import RicianChannel
from .channel_files import load_channels
from .checks import InputError
from .export import export_settings
from .fairness import ProportionalFair
from .precoding import classical_wmmse, wmmse
from .presets import load_scenario
from .recorded import ChannelSet
from .results import VERSION as __version__
from .results import load_result, save_result, stored_result
from .runner import run
from .sinr import rates, sumrate, sumrate_cogradient
from .ssco import TTSSSCO
from .surfaces import IdealSurface, TableCell
from .utilities import SumRate
from .varactor import Varactor
from .zosga import ZoSGA

__all__ = [
    "ChannelSet",
    "IdealSurface",
    "InputError",
    "ProportionalFair",
    "RicianChannel",
    "SumRate",
    "TTSSSCO",
    "TableCell",
    "Varactor",
    "ZoSGA",
    "__version__",
    "classical_wmmse",
    "export_settings",
    "load_cell",
    "load_channels",
    "load_result",
    "load_scenario",
    "rates",
    "run",
    "save_result",
    "stored_result",
    "sumrate",
    "sumrate_cogradient",
    "wmmse",
]
