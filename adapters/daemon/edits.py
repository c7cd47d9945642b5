"""Say what an edit of the site's files has changed, key by key and file by file."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adapters.host import relative_path
from adapters.inputs.site.load import Site
from adapters.inputs.site.opcua import trusted_files
from adapters.inputs.site.settings import settings_files

# The values and digests of these keys are never logged. A secret may have been pasted in place of its file's name,
# and the digest of a password would let someone test guesses.
_SECRET = re.compile(r"(opcua\.(user|password_file|private_key)|http\.token_file)$")
_BAND = re.compile(r"(?:tank_defaults|tanks\.(?P<tank>.+))\.(?P<end>min|max)$")
_DIGEST_LETTERS = 12


@dataclass(frozen=True)
class SiteVersion:
    """A site's files as they stood at one moment."""

    site: Site
    values: Mapping[str, Any]  # as they were typed, by dotted key
    keys_of_files: Mapping[Path, str]  # the key that names each file
    digests: Mapping[Path, str]  # a file that cannot be read has none

    @property
    def watched(self) -> list[Path]:
        """The paths to watch. The trusted folders are among them, so that a file added to one is noticed."""
        trusted = self.site.keys.opcua and self.site.keys.opcua.trusted_dir
        folders = [self.site.path.parent / trusted / below for below in ("", "crl")] if trusted else []
        return [self.site.path, *self.keys_of_files, *folders]


def read_version(site: Site) -> SiteVersion:
    values, folder = dict(_flatten(site.tables)), site.path.parent
    naming = {folder / value: key for key, value in values.items() if isinstance(value, str)}
    files = {path: naming.get(path, path.name) for path in (*site.files, *settings_files(site)) if path != site.path}
    files |= _credentials(site)
    return SiteVersion(site, values, files, {path: digest for path in files if (digest := _digest(path))})


def _flatten(table: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    """Keys may be typed in any letter case, but the ids that head tables keep theirs."""
    for name, value in table.items():
        key = above + name.strip().lower()
        if isinstance(value, Mapping):
            key = above + name if above else key
            yield from _flatten(value, f"{key}.") if value else [(key, {})]
        elif isinstance(value, list) and value and all(isinstance(row, Mapping) for row in value):
            for number, row in enumerate(value, 1):
                yield from _flatten(row, f"{key}[{number}].")
        else:
            yield key, value


def _credentials(site: Site) -> dict[Path, str]:
    folder, opcua = site.path.parent, site.keys.opcua
    names = [(site.keys.http.token_file, "http.token_file")]
    if opcua:
        names += [(getattr(opcua, key), f"opcua.{key}") for key in ("certificate", "private_key", "password_file")]
        names += [(opcua.pinned(url), "opcua.server_certificate") for url in opcua.urls]
    trusted = trusted_files(folder / opcua.trusted_dir) if opcua and opcua.trusted_dir else []
    return dict.fromkeys(trusted, "opcua.trusted_dir") | {folder / name: key for name, key in names if name}


def _digest(path: Path) -> str | None:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()[:_DIGEST_LETTERS] if path.is_file() else None
    except OSError:
        return None


def changes(old: SiteVersion, new: SiteVersion) -> Iterator[tuple[str, str]]:
    """Yield the key and a sentence for each value or file that differs."""
    for key in {**old.values, **new.values}:
        before, after = old.values.get(key), new.values.get(key)
        # An empty table counts, since it schedules a valve, but not when it merely gains or loses its keys.
        still_there = {} in (before, after) and any(other.startswith(f"{key}.") for other in (*old.values, *new.values))
        if before != after and not still_there:
            yield key, f"{new.site.path.name}: {key} {_change(key, before, after)}{_effect(key, old.site, new.site)}."
    for path, key in {**old.keys_of_files, **new.keys_of_files}.items():
        before, after = old.digests.get(path), new.digests.get(path)
        if before == after:
            continue
        what = "changed" if before and after else "was added" if after else "is gone, or no longer named"
        if _SECRET.match(key):
            yield key, f"The file that {key} names {what}."
        else:
            digests = " to ".join(filter(None, (before, after)))
            yield key, f"{relative_path(path, new.site.path.parent)} {what} (SHA-256 {digests})."


def _change(key: str, before: Any, after: Any) -> str:
    shown = not _SECRET.match(key)
    was, now = (json.dumps(value, ensure_ascii=False, default=str) for value in (before, after))
    if before is None:
        return "was added" + f", as {now}" * shown
    if after is None:
        return "was removed" + f"; it was {was}" * shown
    return "changed" + f" from {was} to {now}" * shown


def _effect(key: str, old: Site, new: Site) -> str:
    """Give a changed floor or ceiling in units of length, since a level of 0.2 is easily mistaken for "20%"."""
    if not (band := _BAND.match(key)):
        return ""
    unit, moves = new.system.network.units.length, []
    for name, limits in new.system.tanks.items():
        if name in old.system.tanks and (band["tank"] or name).casefold() == name.casefold():
            before, after = getattr(old.system.tanks[name], band["end"]), getattr(limits, band["end"])
            moves += [f"{name} from {before:g} {unit} to {after:g} {unit}"] * (before != after)
    which = "floor" if band["end"] == "min" else "ceiling"
    return f", which moves the {which} of {', and of '.join(moves)}" if moves else ""
