from pathlib import Path

from .recorded import ChannelSet
from .settings import Settings


class ChannelFile(Settings):
    file: str

    def read(self, folder: Path) -> ChannelSet:
        raise NotImplementedError
