"""Command-line flags, also in absl's spellings. Nothing here imports JAX, so --help is quick."""

import argparse
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

from vmcspring.errors import InputError, suggest

CONFIG_PREFIX = "--config."
_NEGATED_PREFIX = "--noconfig."
_SLURM_PREFIX = "--slurm."
_TRUE, _FALSE = ("true", "yes", "on", "1", "t", "y"), ("false", "no", "off", "0", "f", "n")


class Parser(argparse.ArgumentParser):
    def __init__(self, command: str, description: str | None, epilog: str) -> None:
        super().__init__(
            prog=f"vmcspring {command}",
            description=description,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        self.add_argument("--flagfile", metavar="FILE", help="more flags, one on each line")
        self.takes_config_keys = False  # as --config.KEY=VALUE

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}\nSee `{self.prog} --help`.")

    def add_config_flag(self) -> None:
        self.takes_config_keys = True
        self.add_argument("--config", metavar="FILE_OR_PRESET", help="without it, laptop defaults")

    def add_run_flags(self, dry_run: str) -> None:
        """Those of a command that trains. `dry_run` says what that flag prints."""
        self.add_config_flag()
        self.add_argument(
            "--dry_run", "--dry-run", action="store_true", help=f"print {dry_run} as JSON, and stop"
        )
        self.add_cluster_flags()

    def add_campaign_flags(self, dry_run: str) -> None:
        self.add_run_flags(f"{dry_run} and the total minutes")
        self.add_executor_flags()

    def add_executor_flags(self) -> None:
        add = self.add_argument_group("many runs at once (see docs/many-runs.md)").add_argument
        add("--executor", default="local", metavar="NAME", help="local (default) or slurm")
        add("--workers", type=int, metavar="N", help="how many run at once: 1, or all under Slurm")
        add(
            "--slurm",
            action="append",
            metavar="KEY=VALUE",
            help="for submitit, also written as in --slurm.partition=gpu",
        )

    def add_source_flags(self) -> None:
        """Those of a command that starts from a trained wavefunction."""
        self.takes_config_keys = True
        self.add_argument("source", metavar="RUN_OR_CHECKPOINT")
        self.add_argument("--config", metavar="FILE", help="the file that registers your classes")

    def add_cluster_flags(self) -> None:
        group = self.add_argument_group("several processes (found unaided under srun and mpirun)")
        group.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
        group.add_argument("--num_processes", type=int, metavar="N", help="how many there are")
        group.add_argument("--process_id", type=int, metavar="I", help="this one's, from 0")

    def parse(self, argv: list[str]) -> argparse.Namespace:
        """The flags. Their `changes` have each --config.KEY=VALUE by key, where None unsets."""
        if not self.takes_config_keys:
            return self.parse_intermixed_args(list(self._expanded(argv)))
        plain: list[str] = []
        changes: dict[str, Any] = {}
        words = list(self._expanded(argv))
        while words:
            word = words.pop(0)
            if word.startswith(_NEGATED_PREFIX):
                key = word.removeprefix(_NEGATED_PREFIX)
                if "=" in key or not (_is_switch(key) or ".options." in key):
                    self.error(f"{word}: --no goes before a key that is true or false, alone.")
                changes[key] = False
            elif word.startswith(CONFIG_PREFIX):
                key, equals, value = word.removeprefix(CONFIG_PREFIX).partition("=")
                changes[key] = _meaning(key, value) if equals else self._next_value(key, words)
            elif word.startswith(_SLURM_PREFIX) and "--slurm" in self._option_string_actions:
                has_value = "=" in word or not words or words[0].startswith("--")
                word = word if has_value else f"{word}={words.pop(0)}"
                plain.append(word.replace(".", "=", 1))
            else:
                self._add_plain(word, plain)

        flags, unknown = self.parse_known_intermixed_args(plain)
        if unknown:
            self.error(f"Unknown argument {unknown[0]!r}.{self._nearest(unknown[0])}")
        flags.changes = changes
        return flags

    def _next_value(self, key: str, words: list[str]) -> Any:
        """Take the value of a key that has no = from `words`. A switch needs none."""
        has_value = bool(words) and not words[0].startswith("--")
        if has_value and (not _is_switch(key) or words[0].lower() in (*_TRUE, *_FALSE, "none")):
            return _meaning(key, words.pop(0))
        if not (_is_switch(key) or ".options." in key):
            from vmcspring.config.loading import check_keys

            check_keys({key: None})
            self.error(f"{CONFIG_PREFIX}{key} needs a value, as in {CONFIG_PREFIX}{key}=VALUE.")
        return True

    def _add_plain(self, word: str, plain: list[str]) -> None:
        """Also --dry_run=true, --dry_run=false and --nodry_run, of which the last given holds."""
        name, equals, value = word.lower().partition("=")
        for action in self._actions:
            names = action.option_strings if action.const is True else []
            is_negated = not equals and name.replace("--no", "--", 1) in names and name not in names
            if is_negated or (name in names and value in (*_TRUE, *_FALSE)):
                plain[:] = [earlier for earlier in plain if earlier not in names]
                plain += [name] * (value in _TRUE)
                return
        plain.append(word)

    def _expanded(self, argv: Sequence[str], within: tuple[Path, ...] = ()) -> Iterator[str]:
        """The words with two dashes before each flag, and each flagfile's own in its place."""
        words = iter(argv)
        for word in words:
            name, equals, value = word.partition("=")
            is_long = f"-{name}" in self._option_string_actions
            if is_long or f"-{name}".startswith((CONFIG_PREFIX, _NEGATED_PREFIX)):
                name, word = f"-{name}", f"-{word}"
            if name != "--flagfile":
                yield word
                continue
            if not (value := value if equals else next(words, "")):
                self.error("--flagfile needs a value, as in --flagfile=FILE.")
            path = Path(value).expanduser()
            if path.resolve() in within:
                self.error(f"--flagfile: {path} includes itself.")
            yield from self._expanded(_read_flagfile(path), (*within, path.resolve()))

    def _nearest(self, word: str) -> str:
        from vmcspring.config.other_codes import advice_on
        from vmcspring.config.schema import keys

        name = word.partition("=")[0]
        if not name.startswith("-"):
            return " Quote a value that has spaces."
        known = [CONFIG_PREFIX + key for key, _ in keys()]
        same_end = [flag for flag in known if flag.endswith("." + name.lstrip("-"))]
        if same_end:
            return f" Did you mean {' or '.join(same_end)}?"
        flags = [flag for action in self._actions for flag in action.option_strings]
        return advice_on(name.lstrip("-")) or suggest(name, flags)


def _is_switch(key: str) -> bool:
    from vmcspring.config.schema import keys

    return any(name == key and field.type in (bool, bool | None) for name, field in keys())


def _meaning(key: str, value: str) -> Any:
    if value.lower() in ("t", "y", "f", "n") and _is_switch(key):
        return value.lower() in _TRUE
    return None if value == "None" else value


def _read_flagfile(path: Path) -> list[str]:
    """As in absl, a line is one flag, and its value needs no quotes."""
    from vmcspring.systems.readers.text import read_file_text

    words = []
    text = read_file_text(path, "--flagfile").lstrip("\ufeff")
    for number, line in enumerate(map(str.strip, text.splitlines()), start=1):
        flag = re.fullmatch(r"(-[^\s=]+)(?:\s*=\s*|\s+)([\"']?)(.*)\2", line)
        if not line or line.startswith(("#", "//")):
            continue
        if flag and not flag[2] and re.search(r"(?:^|\s)(?:--\w|#)", flag[3]):
            raise InputError(f"{path}, line {number}: give each flag or remark a line of its own.")
        words.append(f"{flag[1]}={flag[3]}" if flag else line)
    return words
