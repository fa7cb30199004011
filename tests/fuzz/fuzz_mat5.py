"""Fuzz the MAT 5 parser: `python tests/fuzz/fuzz_mat5.py CORPUS_FOLDER -max_total_time=600`."""

from file_parsers import fuzz_parser

if __name__ == "__main__":
    fuzz_parser("mat5")
