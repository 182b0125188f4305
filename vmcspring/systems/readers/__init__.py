"""Readers that turn files, inline text and other libraries' objects into a `Geometry`."""
