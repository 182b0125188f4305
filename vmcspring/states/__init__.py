"""Excited states and pure spin states: one run for each, and then what is measured between them."""

from vmcspring.states.search import StateSearch, check_states

__all__ = ["StateSearch", "check_states"]
