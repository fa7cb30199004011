"""The text format that Octave's plain `save` writes. Read only."""

from spikeio.containers.octave_text.parser import open_octave_text

__all__ = ["open_octave_text"]
