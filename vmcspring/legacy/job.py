"""Once part of `phases.job` and `phases.workflow`."""

from collections.abc import Callable

from vmcspring.config import Settings
from vmcspring.config.loading import AnyConfig
from vmcspring.config.schema import PHASES
from vmcspring.phases import PHASE_KINDS
from vmcspring.workflow.request import prepare
from vmcspring.workflow.resuming import begun_in

KINDS = {name: PHASE_KINDS.get(name) for name in PHASES}


def with_folders_defaults(
    settings: Settings, config: AnyConfig, warn: Callable[[str], None]
) -> Settings:
    """A run begun by a release with other defaults goes on with those, under the same command."""
    stored = begun_in(settings.workdir)
    if stored is None or stored.defaults_edition == settings.defaults_edition:
        return settings
    return prepare(config, warn).settings
