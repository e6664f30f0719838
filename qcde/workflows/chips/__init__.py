"""The gates of a chip: their searches side by side, after a drift, and their checks."""
