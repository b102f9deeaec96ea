"""What more than two periods add to reading and writing."""
