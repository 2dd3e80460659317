"""Which pipeline a recording gets."""

from lumiprep.io.bids import Source
from lumiprep.settings.model import Settings

EXTENSIONS = {"nirs": [".snirf"]}
"""The recordings that have a pipeline, by BIDS datatype."""


def choose_pipeline(source: Source, settings: Settings) -> str:
    """Return the name of a module of this package."""
    return source.datatype
