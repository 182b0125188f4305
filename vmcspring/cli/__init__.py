"""What the commands share: flags, exits and terminal output."""

from vmcspring.moved import old_names

__getattr__ = old_names(__name__)
