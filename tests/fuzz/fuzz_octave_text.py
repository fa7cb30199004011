"""Fuzz the Octave text parser: `python tests/fuzz/fuzz_octave_text.py CORPUS_FOLDER -max_total_time=600`."""

from file_parsers import fuzz_parser

if __name__ == "__main__":
    fuzz_parser("octave_text")
