import random

import pytest

from tests.containers.survival import OPENERS, check_survives, seeds

WORDS = [b"0", b"1", b"9", b"-", b" ", b"\n", b"#", b"99999999999", b"NaN", b"Inf", b""]


@pytest.mark.parametrize("parser", OPENERS)
def test_mutated_files_are_read_or_refused(parser):
    chance, originals, outcomes = random.Random(1), seeds(parser), set()
    assert all(check_survives(parser, original) for original in originals)
    for _ in range(1500):
        data = bytearray(chance.choice(originals))
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(116 if parser == "mat5" else 0, len(data))
            if parser == "octave_text":
                data[at : at + chance.randint(0, 2)] = chance.choice(WORDS)
            else:
                data[at] = chance.choice([0, 1, 255, chance.randrange(20), chance.randrange(256)])
        outcomes.add(check_survives(parser, bytes(data)))
    assert outcomes == {True, False}
