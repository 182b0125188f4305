"""Runs at many geometries, each started from a neighbour: scans, and what ASE's calculator uses."""
