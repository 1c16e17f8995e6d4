"""The parts of `make results`, which measures the figures of the manual and writes them in."""
