"""Fuzz the condition language: `python tests/fuzz/fuzz_condition.py CORPUS_FOLDER -max_total_time=600`."""

import sys
import warnings
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[2]))

with atheris.instrument_imports(include=["spikeio.trials.condition"]):
    from tests.trials.condition_samples import PIECES, SOUND, survives


def one_input(data):
    """An odd first byte spells the rest in whole tokens, which reaches the evaluator far more often than text does."""
    if data and data[0] % 2:
        survives("(c, i) " + "".join(PIECES[byte % len(PIECES)] for byte in data[1:]))
    else:
        survives(data.decode("utf-8", "replace"))


if __name__ == "__main__":
    warnings.simplefilter("error")
    corpus = Path(sys.argv[1])
    corpus.mkdir(exist_ok=True)
    for number, body in enumerate(SOUND):
        (corpus / f"seed{number}").write_text(f"(c, i) {body}")
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
