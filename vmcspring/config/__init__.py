"""From a user's config to checked, complete settings."""

from vmcspring.config.presets import default_config, preset, preset_names
from vmcspring.config.settings import Settings

__all__ = ["Settings", "default_config", "preset", "preset_names"]
