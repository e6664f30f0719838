"""`[each]` and `[gates]`: a device written row by row, and the patch of each of its gates."""
