from pathlib import Path

from .settings import Settings
from .surfaces import TableCell


class CellFile(Settings):
    file: str

    def read(self, folder: Path) -> TableCell:
        raise NotImplementedError
