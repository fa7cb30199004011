"""The benchmark: `python -m tests.benchmarks --help`. It is not part of the test suite."""
