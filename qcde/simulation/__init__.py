"""A run's pulses played in a row: circuits, and randomized benchmarking."""
