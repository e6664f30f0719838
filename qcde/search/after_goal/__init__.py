"""What `auto` does once it has its best pulse: it makes it hold with more levels, and then makes it smooth."""
