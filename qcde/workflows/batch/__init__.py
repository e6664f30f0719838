"""Many searches, each in a run folder of its own: in turn, side by side on the cores, or on a cluster."""
