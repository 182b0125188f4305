"""What a run prints, to the terminal and to its log."""
