"""What limits the gates of a chip: decay, the ZZ of idle pairs, and collisions of frequencies."""
