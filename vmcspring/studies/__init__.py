"""Studies: sets of runs that answer one question, declared as data. See docs/studies.md."""

from vmcspring.studies.catalog import STUDIES, built_in
from vmcspring.studies.declaration import Start, Study, Variant

__all__ = ["STUDIES", "Start", "Study", "Variant", "built_in"]
