"""Runs one of the file parsers under atheris, seeded with files of our own making."""

import resource
import sys
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[2]))


def fuzz_parser(parser):
    """The first argument is the corpus folder. libFuzzer takes the rest."""
    with atheris.instrument_imports(include=["spikeio"]):
        import spikeio.containers.objects  # noqa: F401
        from tests.containers.survival import check_survives, seeds

    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds(parser)):
        (corpus / f"seed-{number}").write_bytes(seed)
    resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
    atheris.Setup([*sys.argv, "-timeout=10", "-max_len=16384"], lambda data: check_survives(parser, data))
    atheris.Fuzz()
