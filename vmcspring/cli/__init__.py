"""What the commands share: flags, exits and terminal output."""
