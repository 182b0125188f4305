"""Excited states and pure spin states: one run for each, and then what is measured between them."""
