"""One run, from a checked request through its phases to a result in its folder."""
